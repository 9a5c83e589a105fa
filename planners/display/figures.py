"""Matplotlib figures that need no display and do not change pyplot's global state."""

from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from planners.display.text import printable
from prmdp_gym import checks
from prmdp_gym.io import files

# In inches. A wider figure's text becomes too small when the figure is scaled to fit a page.
PAGE_WIDTH = 8.5


def new(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def label(text: str) -> str:
    """Escape a user's text so that matplotlib neither hides it nor reads it as mathematics."""
    return printable(text).replace("$", r"\$").replace("_", " _", text.startswith("_"))


def kind_of(path: files.FilePath) -> str:
    """The image format given by a file name's extension."""
    kinds = FigureCanvasBase.get_supported_filetypes()
    return checks.choice("a plot's file ending", Path(path).suffix.lower()[1:], kinds)


def save(figure: Figure, path: files.FilePath | None) -> Figure:
    if path is not None:
        kind = kind_of(path)
        with files.replacing(path) as stream:
            figure.savefig(stream, format=kind)
    return figure
