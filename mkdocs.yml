site_name: lit_anneal
strict: true
use_directory_urls: false # so that the pages open from the disk
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [scripts/manual.py]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /files/
markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            members: false # but for those that the page lists
nav:
  - index.md
  - tutorial.md
  - benchmarks.md
  - Best states: [search.md, constraints.md, graphs.md, factors.md]
  - Physics: [thermodynamics.md, lattices.md, masks.md, quantum.md, hamiltonians.md]
  - Running: [configuration.md, formats.md, python.md, runs.md]
  - Research: [method.md, frontier.md, extending.md, families.md, architecture.md]
  - Measurements: [benchmarks/optimisation.md, benchmarks/estimates.md, benchmarks/speed.md, reproduction.md]
  - Reference: [reference.md, glossary.md]
