"""Reading the CSV files of CmdStan and RStan.

Each file is one chain. Comments at its top give the run's settings, as in `# num_samples = 1000`.
Then come a header and a row for each draw, and last a footer of comments with the elapsed time.
The rows may begin with some that are not draws: a saved warm-up, or the mean of a variational fit.
"""

import io
import math
import re
from pathlib import Path

import pandas as pd

from postodds.problem.errors import InputError, quoted, warn
from postodds.validation.draws.formats.text import first_lines, lines_of, naming

type Settings = dict[str, str]

# A spreadsheet may have saved the file again, and put a quote before a comment.
_SETTING = re.compile(r'^"?#\s*(\w+)\s*=\s*([\w.]+)')
_MARK_OF_STAN = re.compile(
    r'"?#(.*stan_version|.*[Gg]enerated by Stan|\s*method = (sample|variational|pathfinder))'
)
# A row that starts with a spreadsheet's error, such as #DIV/0!, is damaged and no comment.
_COMMENT = re.compile(r'"?#(?!N/A|[A-Z/0]+[!?])|sep=')
# The method is looked for in this many lines.
_HEADER_LINES = 200

# RStan has no setting for its method, and tells it by these words in the first line.
_RSTAN_METHODS = {
    "Variational": "variational",
    "Point Estimate": "optimize",
    "test_grad": "diagnose",
}
_APPROXIMATIONS = ("variational", "laplace", "pathfinder")
# The setting that counts an approximation's draws.
_COUNT_OF_DRAWS = {"variational": "output_samples", "laplace": "draws"}
# A folder may hold a run beside the fit that started it, or the quantities made from it.
_METHODS_BY_PREFERENCE = (("sample",), _APPROXIMATIONS, ("generate_quantities",))


def is_stan(path: Path) -> bool:
    """Return whether the file begins with Stan's comments."""
    return any(_MARK_OF_STAN.match(line) for line in first_lines(path))


def run_among(files: list[Path]) -> tuple[list[Path], str | None]:
    """Return the files of the most preferred method, and its name if it is an approximation."""
    method_of = {path: _settings(first_lines(path, _HEADER_LINES))["method"] for path in files}
    for methods in _METHODS_BY_PREFERENCE:
        run = [path for path in files if method_of[path] in methods]
        if not run:
            continue
        method = method_of[run[0]]
        if any(method_of[path] != method for path in run):
            raise InputError(f"{quoted(run)} come from different methods of Stan. Give one.")
        return run, method if method in _APPROXIMATIONS else None
    raise InputError(
        f"Can't read {files[0]} as draws: it comes from Stan's {method_of[files[0]]}, which runs "
        "no chain and makes no draws."
    )


def read_stan(path: Path) -> pd.DataFrame:
    """Return one chain's draws, without any warm-up, as a table with Stan's names for columns."""
    with naming(path):
        lines = [line.strip() for line in lines_of(path) if line.strip(" \t,;")]
        settings = _settings(lines)
        table = _draws_in(path, lines, settings)
    if settings["method"] == "generate_quantities":
        warn(
            f"{path} holds only generated quantities, and doesn't say how the draws behind them "
            "were made, or whether they include the warm-up. Diagnose those draws too."
        )
    max_depth = settings.get("max_depth") or settings.get("max_treedepth", "")
    if "treedepth__" in table and max_depth.isdecimal():
        reached = table.treedepth__ >= int(max_depth)
        table = pd.concat([table, reached.rename("reached_max_treedepth__")], axis=1)
    return table


def _draws_in(path: Path, lines: list[str], settings: Settings) -> pd.DataFrame:
    """Return the rows of the file that are whole draws from after the warm-up."""
    rows = [line for line in lines if not _COMMENT.match(line)]  # The first is the header.
    has_footer = bool(_COMMENT.match(lines[-1]))
    n_planned = _draws_planned(settings)
    n_before = _rows_before_draws(settings)
    if not has_footer and 0 < len(rows) - 1 < n_before + n_planned:
        warn(f"{path} stops before the run's end. Its last line may be cut, and was left out.")
        rows.pop()

    # A model with no parameters gets no warm-up, whatever the settings say.
    has_finished = "Elapsed" in "".join(lines[-6:])
    if settings["method"] == "sample" and has_finished and len(rows) - 1 == n_planned:
        n_before = 0
    first_draw = _rows_before_adaptation_ends(lines) or n_before
    table = _parse_rows(rows).iloc[first_draw:]
    if table.empty:
        raise InputError("it holds no draws after the warm-up.")
    return table


def _settings(lines: list[str]) -> Settings:
    """Return the first value of each setting in the comments, in lower case, and the method."""
    settings: Settings = {}
    for line in lines:
        match = _SETTING.match(line)
        if match:
            settings.setdefault(match[1], match[2].lower())
    title = lines[0] if lines else ""
    for words, method in _RSTAN_METHODS.items():
        if words in title:
            settings.setdefault("method", method)
    settings.setdefault("method", "sample")
    return settings


def _rows_before_adaptation_ends(lines: list[str]) -> int:
    """Count the rows of numbers above the comment that marks the warm-up's end.

    The count is 0 without such a comment: adaptation was off, or the run stopped first.
    """
    for position, line in enumerate(lines):
        if "Adaptation terminated" in line[:40]:
            n_with_header = sum(not _COMMENT.match(above) for above in lines[:position])
            return max(n_with_header - 1, 0)
    return 0


def _rows_before_draws(settings: Settings) -> int:
    """Return the rows of saved warm-up by the settings, or 1 for the mean that ADVI writes first.

    RStan's names are `warmup` and `sampler_t`. The fixed-parameter sampler has no warm-up.
    """
    if settings["method"] == "variational":
        return 1
    if settings["method"] != "sample":
        return 0
    is_fixed = "fixed_param" in (settings.get("algorithm"), settings.get("sampler_t"))
    if is_fixed or settings.get("save_warmup") not in ("1", "true"):
        return 0
    return _thinned(settings, _count(settings, "num_warmup") or _count(settings, "warmup"))


def _draws_planned(settings: Settings) -> int:
    """Return the number of draws that the run should have made, or 0 if the comments don't say."""
    method = settings["method"]
    if method in _COUNT_OF_DRAWS:
        return _count(settings, _COUNT_OF_DRAWS[method])
    if method != "sample":
        return 0
    steps = _count(settings, "num_samples")
    if not steps:  # RStan's `iter` includes the warm-up.
        steps = _count(settings, "iter") - _count(settings, "warmup")
    return _thinned(settings, steps)


def _count(settings: Settings, name: str, default: int = 0) -> int:
    text = settings.get(name, str(default))
    if not text.isdecimal():
        raise InputError(f"its comments give no whole number for {name}.")
    return int(text)


def _thinned(settings: Settings, steps: int) -> int:
    return math.ceil(steps / max(_count(settings, "thin", 1), 1))


def _parse_rows(rows: list[str]) -> pd.DataFrame:
    """Return a table of floats from the header and the rows below it."""
    if not rows:
        raise InputError("it holds only comments.")
    header = rows[0]
    body = "\n".join(rows[1:])
    # A spreadsheet may have saved the file again, with its own delimiter and a decimal comma.
    delimiter = max(",;\t", key=header.count)
    if delimiter != ",":
        body = body.replace(",", ".")
    text = io.StringIO(f"{header}\n{body}")
    try:
        table = pd.read_csv(text, sep=delimiter, dtype=float, skipinitialspace=True)
    except ValueError as error:
        raise InputError(f"its rows must be numbers, one a column: {str(error).strip()}.") from None
    if not isinstance(table.index, pd.RangeIndex):  # pandas takes spare cells for an index.
        raise InputError("its rows have more cells than its header has names.")
    is_padding = table.columns.str.startswith("Unnamed: ") & table.isna().all()
    return table.loc[:, ~is_padding].rename(columns=str.strip)
