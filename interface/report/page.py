"""Results as one HTML page that needs no network."""

import base64
import hashlib
import io
import platform
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2

from postodds.output.displayed import Displayed
from postodds.output.files import require_suffix, writing
from postodds.output.layout import Table, printable
from postodds.output.warnings import warnings_of

_LIBRARIES = ("postodds", "numpy", "scipy", "pandas", "numba", "pymc", "arviz-stats")


def write_report(
    path: str | PathLike[str],
    result: Displayed,
    more: Sequence[Any],
    diagnose: Callable[[Any], Displayed],
    facts: Mapping[str, str] | None = None,
) -> Path:
    """`more` are other results, and draws, whose diagnostics are shown."""
    require_suffix("report", Path(path), "HTML", (".html", ".htm"))
    others = [each for each in more if isinstance(each, Displayed)]
    draws = [each for each in more if not isinstance(each, Displayed)]
    banners = [banner for each in others if (banner := each._banner())]
    if (convergence := getattr(result, "convergence", None)) is not None:
        others += [] if draws else [convergence]
        banners += [] if convergence.converged or banners else [convergence._banner()]
    sections = [
        _section("Result", result, draws),
        *(_section(each._section_title(), each) for each in others),
    ]
    sections += [
        _section(f"Diagnostics of the {_engine(each)} draws", diagnose(each)) for each in draws
    ]
    headline = result._headline()
    sections[0]["parts"] = [part for part in sections[0]["parts"] if part != headline]
    page = _render(
        headline=headline,
        warnings=warnings_of([result, *others]),
        checks=banners,
        sliders=result._sliders(),
        sections=sections,
        provenance=_provenance([result, *others], facts or {}),
    )
    with writing(path) as scratch:
        scratch.write_text(page, "utf-8")
    return Path(path)


def _engine(draws: Any) -> str:
    return str(getattr(draws, "attrs", {}).get("engine", "external"))


def _section(title: str, result: Displayed, draws: Sequence[Any] = ()) -> dict[str, Any]:
    figures = [_image(caption, draw()) for caption, draw in result._figures(draws).values()]
    return {"title": title, "figures": figures, "parts": result._parts_in_full()}


def _image(caption: str, figure: Any) -> dict[str, Any]:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150)
    data = base64.b64encode(buffer.getvalue()).decode()
    return {"caption": caption, "data": data, "width": round(100 * figure.get_figwidth())}


def _provenance(results: Sequence[Displayed], facts: Mapping[str, str]) -> Table:
    rows = dict.fromkeys(
        [*facts.items(), *(row for each in results for row in each._provenance().items())]
    )
    libraries = [f"{name} {version(name)}" for name in _LIBRARIES]
    return Table(
        (), [*rows, ("versions", ", ".join([*libraries, f"Python {platform.python_version()}"]))], 2
    )


def _render(**values: Any) -> str:
    """Every value is escaped, and the page's policy lets only its own script run."""
    page, style, script = (
        (files("postodds.report") / f"page.{kind}").read_text("utf-8")
        for kind in ("html", "css", "js")
    )
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.from_string(page).render(style=style, script=script, digest=digest, **values)
