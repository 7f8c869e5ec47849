"""The look that every figure shares."""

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
SERIES = tuple(_SETTINGS["axes.prop_cycle"].by_key()["color"])
BLUE, ORANGE, GREEN, PINK, SKY, RED = SERIES
BLACK, GREY = "#222222", "#8A8A8A"


class _Figure(Figure):
    """Shows itself in a notebook without pyplot, whose global state a library shouldn't touch."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()

    def draw(self, renderer: Any) -> None:
        with warnings.catch_warnings():  # A name in another script shows as boxes; that is enough.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            super().draw(renderer)


def new_figure(width: float, height: float) -> Figure:
    return _Figure(figsize=(width, height), dpi=110, layout="constrained")


def styled[**P](draw: Callable[P, Figure]) -> Callable[P, Figure]:
    @functools.wraps(draw)
    def run(*args: P.args, **kwargs: P.kwargs) -> Figure:
        with mpl.rc_context(_SETTINGS):
            return draw(*args, **kwargs)

    return run


def as_label(name: str, most: int = 40) -> str:
    """A name from the data, shortened, and with `$` kept from starting mathematics."""
    text = printable(name.replace("\n", " "))
    if len(text) > most:
        text = f"{text[: most - 12]}\N{HORIZONTAL ELLIPSIS}{text[-11:]}"
    return text.replace("$", r"\$")
