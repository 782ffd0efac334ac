"""Charts of plans and simulations. They need matplotlib, from the optional extra `plot`."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from controller.errors import BadInput, CannotDo

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_plot_path(path: Path) -> None:
    """Check that a chart can be saved at `path`, before a long computation whose result would be lost.

    Raises `BadInput` if the name does not end in .png or .svg or the folder is missing, and `CannotDo` if
    matplotlib is not installed. Write permission is not checked.
    """
    if path.suffix.lower() not in (".png", ".svg"):
        raise BadInput(f"{path}: a plot's name must end in .png or .svg")
    if find_spec("matplotlib") is None:
        raise CannotDo("Plots need matplotlib. Install it with: pip install 'chargeroom[plot]'")
    try:
        if not path.parent.is_dir():
            raise BadInput(f"{path}: the folder {path.parent} does not exist")
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from None


@contextmanager
def figure_at(path: Path, width_inches: float, height_inches: float) -> Iterator["Figure"]:
    """Yield a new matplotlib figure to draw on, and save it to `path` when the `with` block ends.

    Nothing is saved if the block raises. Dollar signs in labels are not read as maths. Raises `BadInput`
    unless `path` is a .png or .svg in an existing folder, and `CannotDo` if matplotlib is missing or the file
    cannot be written.
    """
    check_plot_path(path)
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with (
        rc_context({"text.parse_math": False, "svg.fonttype": "none", "font.size": 9}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=(width_inches, height_inches), dpi=130, layout="constrained")
        yield figure
        try:
            figure.savefig(path)
        except OSError as error:
            raise CannotDo(f"{path}: cannot be written: {error.strerror}") from None
