"""The look that every figure shares.

The settings are in the package's style.mplstyle. A function that draws a figure is decorated with
`styled`, starts from `new_figure`, and passes any name from the user's data through `as_label`.
"""

import functools
import io
import warnings
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from postodds.output.layout import printable

_SETTINGS: Any = mpl.rc_params_from_file(
    str(files("postodds") / "style.mplstyle"), use_default_template=False
)
# The colours that tell chains, engines and other series apart, in the order of their use.
SERIES = tuple(_SETTINGS["axes.prop_cycle"].by_key()["color"])
BLUE, ORANGE, GREEN, PINK, SKY, RED = SERIES
BLACK = "#222222"
GREY = "#8A8A8A"

# A shortened name keeps this many of its last characters.
_KEPT_ENDING = 11


class _Figure(Figure):
    """A figure that shows itself in a notebook without pyplot.

    pyplot has global state, which a library shouldn't touch.
    """

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()

    def draw(self, renderer: Any) -> None:
        # A character that the font lacks is drawn as a box, so a warning would add nothing.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            super().draw(renderer)


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure of this size, in inches."""
    return _Figure(figsize=(width, height), dpi=110, layout="constrained")


def styled[**P](draw: Callable[P, Figure]) -> Callable[P, Figure]:
    """Make a function draw under the package's settings, and leave the user's as they were."""

    @functools.wraps(draw)
    def run(*args: P.args, **kwargs: P.kwargs) -> Figure:
        with mpl.rc_context(_SETTINGS):
            return draw(*args, **kwargs)

    return run


def as_label(name: str, most: int = 40) -> str:
    """Return a name from the data as a label of at most `most` characters.

    A long name loses its middle, and a `$` is kept from starting mathematics.
    """
    text = printable(name.replace("\n", " "))
    if len(text) > most:
        beginning = text[: most - _KEPT_ENDING - 1]
        text = f"{beginning}\N{HORIZONTAL ELLIPSIS}{text[-_KEPT_ENDING:]}"
    return text.replace("$", r"\$")
