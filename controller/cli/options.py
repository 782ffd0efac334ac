"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

SiteFile = Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.", show_default=False)]
StateDir = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The daemon's folder. By default SITE.state, beside the site file."),
]


def state_folder(site_file: Path, state_dir: Path | None) -> Path:
    """Return `state_dir`, or by default the site file's path with its suffix replaced by `.state`."""
    return state_dir or site_file.with_suffix(".state")
