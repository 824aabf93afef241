"""The look of every picture, and how it reaches its file."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cycler import cycler
from matplotlib import rc_context
from matplotlib.figure import Figure

from gateway.system.errors import InputError

FORMATS = (".png", ".svg", ".pdf")
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#999933")
BLUE, RED, GREEN = COLORS[:3]
GREY, INK = "#8a9099", "#22272e"

_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLORS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.formatter.useoffset": False,
    "axes.xmargin": 0,
    "figure.titlesize": 12,
    "font.size": 9.5,
    "grid.color": "#e6e8eb",
    "legend.edgecolor": "none",
    "lines.linewidth": 1.6,
    "savefig.dpi": 130,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}


def check_picture_path(path: Path) -> None:
    """For use before long work, so that a slip in the name does not waste it."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"--plot {path}: the name must end in {', '.join(FORMATS)}")
    if not path.parent.is_dir():
        raise InputError(f"--plot {path}: there is no folder {path.parent}")


@contextmanager
def picture(path: Path, width: float = 10, height: float = 6) -> Iterator[Figure]:
    """A figure, sized in inches, that is written to `path` when the block ends."""
    check_picture_path(path)
    drawn = io.BytesIO()  # a failure while drawing must leave an older file whole
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((width, height), layout="constrained")
        yield figure
        figure.savefig(drawn, format=path.suffix[1:].lower())
    try:
        path.write_bytes(drawn.getvalue())
    except OSError as error:
        raise InputError(f"--plot {path}: {error.strerror}") from None


def plain(text: str) -> str:
    """A user's text for a label, where matplotlib would read $...$ as a formula."""
    return text.replace("$", r"\$")
