"""Prints pip constraints that hold each of the package's dependencies at its lowest allowed version."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["ocean"] + extras["slurm"]:
    print(re.sub(r">=([\d.]+).*", r"==\1", requirement))
