"""MkDocs hooks that make the README the first page, and a page of each file that the manual links to.

The manual's links work in a clone. Those that lead to source code or a folder would be broken on a site.
"""

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")


def _place_on_site(path: Path) -> str:
    if path == ROOT / "README.md":
        return "index.md"
    if path.is_relative_to(DOCS) and not path.is_dir():
        return path.relative_to(DOCS).as_posix()
    return f"files/{path.relative_to(ROOT).as_posix()}.md"


def _markdown_of(path: Path) -> str:
    """Returns a page as it is, a folder as a list of links, and any other file as a block of code."""
    if path.suffix == ".md":
        return path.read_text(encoding="utf-8")
    title = f"# `{path.relative_to(ROOT).as_posix()}`\n\n"
    if path.is_dir():
        names = sorted(each.name for each in path.iterdir() if not each.name.startswith((".", "__")))
        return title + "".join(f"- [`{name}`]({path.name}/{name})\n" for name in names)
    return f"{title}````{path.suffix[1:]}\n{path.read_text(encoding='utf-8')}````\n"


def _linked_paths(path: Path) -> dict[str, Path]:
    """Returns where each link of a page leads. MkDocs itself reports those that lead nowhere."""
    if path.is_file() and path.suffix != ".md":
        return {}
    targets = {link: (path.parent / link).resolve() for link in LINK.findall(_markdown_of(path))}
    return {link: target for link, target in targets.items() if target.exists()}


def _with_site_links(path: Path) -> str:
    folder = Path(_place_on_site(path)).parent
    links = {
        link: Path(os.path.relpath(_place_on_site(target), folder)).as_posix()
        for link, target in _linked_paths(path).items()
    }
    return LINK.sub(lambda found: links.get(found[0], found[0]), _markdown_of(path))


def on_files(files: Files, config: Any) -> Files:
    pages = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
    for path in pages:  # it grows as the links are followed
        place = _place_on_site(path)
        if original := files.get_file_from_path(place):
            files.remove(original)
        files.append(File.generated(config, place, content=_with_site_links(path)))
        for target in _linked_paths(path).values():
            if target not in pages and _place_on_site(target).endswith(".md"):
                pages.append(target)
    return files
