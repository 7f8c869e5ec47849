"""The record of a release: for each subject, such as a function's arguments, a list of facts.

`make record-release` runs this against a release, and the tests against the working tree.
"""

import io
import json
import shutil
import sys
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import chdir, redirect_stderr, redirect_stdout, suppress
from itertools import chain
from pathlib import Path
from unittest import mock

import pandas as pd
import xarray as xr

import postodds as po
from support import release_declared as declared
from support import release_scenarios as scenarios

_JSON_TYPES = {
    **{dict: "object", list: "array", str: "string", bool: "boolean"},
    **{int: "number", float: "number", type(None): "null"},
}
# Whether there is anything to say is no part of the interface.
_MESSAGES = ("notes", "problems", "flags", "not_checked")


def observe():
    """The facts of the installed postodds, but for its calibration studies."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore", po.InputWarning)
        scenarios.write_inputs()
        return _gathered(chain(declared.names(), declared.options(), _commands(), _python()))


def observe_studies(checkpoint):
    """The facts of the studies of which `checkpoint` has a run."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        return _gathered(_studies(checkpoint))


def _gathered(pairs):
    found = {}
    for subject, facts in pairs:
        found.setdefault(subject, {}).update(dict.fromkeys(facts))
    return {subject: list(facts) for subject, facts in found.items()}


def _run(line, out):
    with redirect_stdout(out), redirect_stderr(io.StringIO()):
        try:
            return declared.console_script()(line.split())
        except SystemExit as stop:
            return stop.code


def _commands():
    for name, line in scenarios.COMMANDS.items():
        before, out = set(Path().iterdir()), io.StringIO()
        yield "exit statuses", [f"{name} gives {_run(f'{line} --json --out out.csv', out)}"]
        if out.getvalue():
            yield f"JSON of {name}", _keys(json.loads(out.getvalue()))
        for path in sorted(set(Path().iterdir()) - before):
            if path.suffix == ".nc":
                yield f"{path} of {name}", _variables(po.read_draws(path))
            else:
                yield f"{path} of {name}", pd.read_csv(path).columns
                path.unlink()
    faulty = mock.Mock(io.StringIO(), **{"write.side_effect": RuntimeError})
    yield "exit statuses", [f"an unforeseen error gives {_run('--version', faulty)}"]


def _keys(value, path=""):
    if path.endswith("draws_needed"):  # Null or a number by chance; a null may become anything.
        yield f"{path}: null"
    elif path:
        yield f"{path}: {_JSON_TYPES[type(value)]}"
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _keys(item, f"{path}.{key}" if path else key)
    elif isinstance(value, list) and not path.endswith(_MESSAGES):
        for item in value:
            yield from _keys(item, f"{path}[]")


def _python():
    for name, output in scenarios.python_outputs():
        yield from _describe(name, output)


def _describe(name, output):
    """A table's or draws' layout, or an object's members and the layout of those."""
    classes = declared.public_classes(type(output))
    if not classes:
        yield f"Python's {name}", _layout(output)
        return
    yield f"Python's {name}", [f"a {each}" for each in classes]
    label = "the scan's Check" if name == "scan check" else classes[0]
    yield from declared.members(label, output)
    for member in declared.public(output):
        with suppress(po.InputError):  # Not every prior has every member.
            value = getattr(output, member)
            if member in ("prior", "posterior") and not isinstance(value, Mapping):
                yield from declared.members(f"{label}.{member}", value)
            elif member == "prior":
                yield f"Python's {name}", [f"prior has {key}" for key in value]
            else:
                yield f"Python's {name}", [f"{member}: {fact}" for fact in _layout(value)]


def _layout(value):
    if isinstance(value, pd.DataFrame):
        return [*_index(value), *(f"column {column}" for column in value.columns)]
    if isinstance(value, pd.Series):
        return [*_index(value), "a Series"]
    if isinstance(value, xr.DataTree):
        return _variables(value)
    if isinstance(value, xr.DataArray):
        return [f"dims {', '.join(value.dims)}"]
    return [f"a {name}" for name in declared.public_classes(type(value))]


def _index(table):
    return [f"index {name}" for name in table.index.names if name is not None]


def _variables(draws):
    yield from (f"attribute {name}" for name in draws.attrs)
    for group, node in draws.children.items():
        for name, variable in node.data_vars.items():
            yield f"{group}/{name}({', '.join(variable.dims)})"


def _studies(checkpoint):
    """Resuming a finished checkpoint names every study, PyMC's too, and samples nothing."""
    shutil.copy(checkpoint, "runs.jsonl")
    runs = map(json.loads, checkpoint.read_text("utf-8").splitlines()[1:])
    names = [run["study"] for run in runs]
    kinds = list(dict.fromkeys(name.partition("/")[0] for name in names))
    result = po.calibrate(names, runs=1, jobs=1, checkpoint="runs.jsonl")
    yield "calibration studies", [*kinds, *result.table.index]
    yield "JSON of every study", _keys(result.to_dict())
    yield from _describe("calibration", result)


def write_record(path):
    """Only running the studies lists their names. That takes minutes, and resumes if stopped."""
    found, checkpoint = observe(), path.with_suffix(".jsonl")
    po.calibrate(full=True, runs=1, seed=1, jobs=1, checkpoint=checkpoint)
    entries = (
        f"  {json.dumps(subject)}: [\n{_filled(facts)}\n  ]"
        if facts
        else f"  {json.dumps(subject)}: []"
        for subject, facts in (found | observe_studies(checkpoint)).items()
    )
    path.write_text("{\n" + ",\n".join(entries) + "\n}\n", "utf-8")


def _filled(facts):
    """Several facts a line, none of them split."""
    lines = []
    for fact in map(json.dumps, facts):
        if lines and len(lines[-1]) + len(fact) < 98:
            lines[-1] += f", {fact}"
        else:
            lines.append(f"    {fact}")
    return ",\n".join(lines)


if __name__ == "__main__":
    write_record(Path(sys.argv[1]).resolve())
