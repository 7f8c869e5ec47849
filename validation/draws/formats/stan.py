"""The CSV of CmdStan and RStan: one chain a file, with its settings in comments."""

import io
import math
import re
from pathlib import Path

import pandas as pd

from postodds.problem.errors import InputError, quoted, warn
from postodds.validation.draws.formats.text import first_lines, lines_of, naming

_SETTING = re.compile(r'^"?#\s*(\w+)\s*=\s*([\w.]+)')
_HEADING = re.compile(
    r'"?#(.*stan_version|.*[Gg]enerated by Stan|\s*method = (sample|variational|pathfinder))'
)
# A row that starts with a spreadsheet's error, such as #DIV/0!, is damaged and no comment.
_COMMENT = re.compile(r'"?#(?!N/A|[A-Z/0]+[!?])|sep=')
# RStan has no setting for its method, and tells it in the first line.
_RSTAN_METHODS = {
    "Variational": "variational",
    "Point Estimate": "optimize",
    "test_grad": "diagnose",
}
# The setting that counts each approximation's draws.
_APPROXIMATIONS = {"variational": "output_samples", "laplace": "draws", "pathfinder": ""}
# A folder may hold a run beside the fit that started it, or the quantities made from it.
_PREFERRED = (("sample",), tuple(_APPROXIMATIONS), ("generate_quantities",))
_HEADER_LINES = 200


def is_stan(path: Path) -> bool:
    return any(_HEADING.match(line) for line in first_lines(path))


def run_among(files: list[Path]) -> tuple[list[Path], str | None]:
    """The files of one method, and its name if it is an approximation."""
    methods = {path: _settings(first_lines(path, _HEADER_LINES))["method"] for path in files}
    for wanted in _PREFERRED:
        run = [path for path in files if methods[path] in wanted]
        if len({methods[path] for path in run}) > 1:
            raise InputError(f"{quoted(run)} come from different methods of Stan. Give one.")
        if run:
            return run, methods[run[0]] if methods[run[0]] in _APPROXIMATIONS else None
    raise InputError(
        f"Can't read {files[0]} as draws: it comes from Stan's {methods[files[0]]}, which runs no "
        "chain and makes no draws."
    )


def read_stan(path: Path) -> pd.DataFrame:
    with naming(path):
        lines = [line.strip() for line in lines_of(path) if line.strip(" \t,;")]
        settings = _settings(lines)
        rows = [line for line in lines if not _COMMENT.match(line)]
        has_footer = bool(_COMMENT.match(lines[-1]))
        kept, before = _draws_planned(settings), _rows_before_draws(settings)
        if len(rows) > 1 and not has_footer and len(rows) - 1 < before + kept:
            warn(f"{path} stops before the run's end. Its last line may be cut, and was left out.")
            rows.pop()
        # A model with no parameters gets no warm-up, whatever the settings say.
        if (
            settings["method"] == "sample"
            and len(rows) - 1 == kept
            and "Elapsed" in "".join(lines[-6:])
        ):
            before = 0
        table = _numbers(rows).iloc[_rows_before_adaptation(lines) or before :]
        if table.empty:
            raise InputError("it holds no draws after the warm-up.")
    if settings["method"] == "generate_quantities":
        warn(
            f"{path} holds only generated quantities, and doesn't say how the draws behind them "
            "were made, or whether they include the warm-up. Diagnose those draws too."
        )
    depth = settings.get("max_depth") or settings.get("max_treedepth", "")
    if "treedepth__" in table and depth.isdecimal():
        limit = table.treedepth__ >= int(depth)
        table = pd.concat([table, limit.rename("reached_max_treedepth__")], axis=1)
    return table


def _settings(lines: list[str]) -> dict[str, str]:
    title = lines[0] if lines else ""
    method = next((name for mark, name in _RSTAN_METHODS.items() if mark in title), "sample")
    stated = {m[1]: m[2].lower() for line in lines[::-1] if (m := _SETTING.match(line))}
    return {"method": method} | stated


def _rows_before_adaptation(lines: list[str]) -> int:
    """0 where no comment marks the warm-up's end: adaptation was off, or the run stopped first."""
    end = next((k for k, line in enumerate(lines) if "Adaptation terminated" in line[:40]), 0)
    return max(sum(not _COMMENT.match(line) for line in lines[:end]) - 1, 0)


def _count(settings: dict[str, str], name: str, default: int = 0) -> int:
    if not (text := settings.get(name, str(default))).isdecimal():
        raise InputError(f"its comments give no whole number for {name}.")
    return int(text)


def _thinned(settings: dict[str, str], steps: int) -> int:
    return math.ceil(steps / max(_count(settings, "thin", 1), 1))


def _rows_before_draws(settings: dict[str, str]) -> int:
    """The saved warm-up, or the mean that ADVI writes first.

    RStan's names are `warmup` and `sampler_t`. The fixed-parameter sampler has no warm-up.
    """
    if settings["method"] != "sample":
        return int(settings["method"] == "variational")
    is_fixed = "fixed_param" in (settings.get("algorithm"), settings.get("sampler_t"))
    if is_fixed or settings.get("save_warmup") not in ("1", "true"):
        return 0
    return _thinned(settings, _count(settings, "num_warmup") or _count(settings, "warmup"))


def _draws_planned(settings: dict[str, str]) -> int:
    """0 where the comments don't say. RStan's `iter` includes the warm-up."""
    if settings["method"] != "sample":
        return _count(settings, _APPROXIMATIONS.get(settings["method"], ""))
    steps = _count(settings, "num_samples") or _count(settings, "iter") - _count(settings, "warmup")
    return _thinned(settings, steps)


def _numbers(rows: list[str]) -> pd.DataFrame:
    if not rows:
        raise InputError("it holds only comments.")
    # A spreadsheet may have saved the file again, with its own marks.
    delimiter = max(",;\t", key=rows[0].count)
    body = "\n".join(rows[1:]) if delimiter == "," else "\n".join(rows[1:]).replace(",", ".")
    try:
        table = pd.read_csv(
            io.StringIO(f"{rows[0]}\n{body}"), sep=delimiter, dtype=float, skipinitialspace=True
        )
    except ValueError as error:
        raise InputError(f"its rows must be numbers, one a column: {str(error).strip()}.") from None
    if not isinstance(table.index, pd.RangeIndex):
        raise InputError("its rows have more cells than its header has names.")
    trailing = table.columns.str.startswith("Unnamed: ") & table.isna().all()
    return table.loc[:, ~trailing].rename(columns=str.strip)
