"""Prints pip constraints that pin each of the product's dependencies to its lower bound."""

import re
import sys
import tomllib
from pathlib import Path

UNBOUNDED = {"tzdata"}  # Only data, of which the newest is always right.

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
for requirement in [*project["dependencies"], *project["optional-dependencies"]["plot"]]:
    if bound := re.match(r"([\w.-]+)[^;]*?(?:>=|~=|==)\s*([\w.]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
    elif requirement not in UNBOUNDED:
        sys.exit(f"pyproject.toml: give {requirement} a lower bound")
