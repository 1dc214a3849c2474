"""The look that all pictures share. Colours are from Okabe and Ito's colour-blind-safe set."""

import warnings
from collections.abc import Iterable
from pathlib import Path

from matplotlib.figure import Figure

from fbpick.errors import ConfigError
from fbpick.io.atomic import atomic_path

BLUE = "#0072B2"
ORANGE = "#E69F00"
PINK = "#CC79A7"
GREEN = "#009E73"
RED = "#D55E00"
GREY = "#777777"
# Shapes repeat what the colours say.
STATUS_STYLE = {
    "good": (BLUE, "o"),
    "doubtful": (ORANGE, "^"),
    "interpolated": (PINK, "s"),
    "none": (GREY, "x"),
}
PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".html")


def new_figure(width_in: float, height_in: float) -> Figure:
    """A figure that needs no display."""
    return Figure(figsize=(width_in, height_in), dpi=110, layout="constrained")


def check_picture_name(path: Path, pages: int) -> None:
    """Refuse a name whose format cannot be written, or cannot hold the pages."""
    if path.suffix.lower() not in PICTURE_SUFFIXES:
        raise ConfigError(f"{path}: end a picture's name in {', '.join(PICTURE_SUFFIXES)}.")
    if pages > 1 and path.suffix.lower() not in (".pdf", ".html"):
        raise ConfigError(
            f"{path}: several gathers need several pages. End the name in .pdf or .html."
        )


def save_figures(figures: Iterable[Figure], path: Path) -> None:
    """Write the pages of a PDF, or one figure in another format."""
    with atomic_path(path) as working, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a file name in a script that the font lacks
        if path.suffix.lower() != ".pdf":
            next(iter(figures)).savefig(working, format=path.suffix[1:].lower())
            return
        from matplotlib.backends.backend_pdf import PdfPages

        with PdfPages(working) as pages:
            for figure in figures:
                pages.savefig(figure, dpi=150)
