"""No option of any command is ignored in silence.

Each option is added to each of a few command lines. It must change what the command gives, or be
refused, or be named in a warning that it has no use. Echoing its value is not a change. A new
option fails here until it has a value in `support/argument_lines.py`, and does one of those things.
"""

import json
import re
import shutil
from functools import cache
from pathlib import Path
from typing import Annotated

import pytest
import typer

import postodds as po
from postodds.cli import diagnose
from postodds.cli.main import COMMANDS, _app_for
from support import argument_lines as lines
from support.argument_files import write_files
from support.outcomes import is_named_as_unused, plain_outcome, without_echo


@pytest.fixture
def run(run, monkeypatch):
    """Run in a folder of small files, with each command's parser built only once."""
    write_files()
    build = cache(lambda command: typer.main.get_command(_app_for([command])))
    monkeypatch.setattr("postodds.cli.main._app_for", lambda arguments: build(arguments[0]))
    return run


def options_of(command):
    parameters = typer.main.get_command(_app_for([command])).commands[command].params
    return [each for each in parameters if each.param_type_name == "option"]


def words_to_try(command, option):
    """Return the option as it is typed, with a value other than its default."""
    if option.is_flag:
        return [(option.secondary_opts or option.opts)[0]]
    flag = option.opts[0]
    value = lines.VALUES.get(f"{command} {flag}", lines.VALUES.get(flag))
    assert value is not None, f"Give {flag} of {command} a value in support/argument_lines.py."
    return [flag, value]


def observed(run, line):
    """Run a line, and return its outcome and the names of the files that it made."""
    before = set(Path().iterdir())
    outcome = run(line)
    made = sorted(set(Path().iterdir()) - before)
    files = [str(path) for path in made]
    for path in made:
        if path.is_dir():
            files += [str(each) for each in sorted(path.iterdir())]
            shutil.rmtree(path)
        else:
            path.unlink()
    return outcome, files


def effect(outcome, files, option):
    """Return all that a run gave, less any echo of the option."""
    printed = json.loads(outcome.out) if outcome.out.startswith("{") else outcome.out
    return outcome.status, without_echo(plain_outcome(printed), option.name), files


def faults_of(run, line, costly=False):
    """Return a complaint for each option that the line ignores in silence, or wrongly warns of."""
    command = line.split()[0]
    options = options_of(command)
    has_json = any("--json" in option.opts for option in options)
    as_json = ["--json"] if has_json else []
    usual = observed(run, " ".join([line, *as_json]))
    assert usual[0].status != 2, usual[0].err
    assert "no use" not in usual[0].err
    faults = []
    for option in options:
        flag = option.opts[0]
        if flag in lines.TESTED_ELSEWHERE or (flag in lines.COSTLY and not costly):
            continue
        words = words_to_try(command, option)
        if f" {' '.join(words)} " in f"{line} ":
            continue
        if flag == "--json":
            outcome, files = observed(run, line)
        else:
            outcome, files = observed(run, " ".join([line, *words, *as_json]))
        assert outcome.status != 70, outcome.err
        is_changed = effect(outcome, files, option) != effect(*usual, option)
        is_warned = is_named_as_unused(words[0], outcome.err.splitlines())
        is_sampling = command == "calibrate" or "--check" in line
        if is_warned and is_changed and outcome.status != 2:
            faults.append(f"{flag} changes the result, though it is said to have no use")
        if not (is_warned or is_changed or (flag in lines.NO_CHANGE_WHEN_SAMPLING and is_sampling)):
            faults.append(f"{flag} is ignored in silence")
    return faults


def all_of(groups):
    return [line for group in groups.values() for line in group]


def test_every_command_has_lines_and_every_option_a_value():
    assert set(lines.SLOW) == set(COMMANDS)
    for command in COMMANDS:
        for option in options_of(command):
            if option.opts[0] not in lines.TESTED_ELSEWHERE:
                assert words_to_try(command, option)


@pytest.mark.parametrize("line", all_of(lines.QUICK))
def test_no_option_is_ignored(run, line):
    assert faults_of(run, line) == []


@pytest.mark.slow
@pytest.mark.parametrize("line", all_of(lines.SLOW))
def test_no_option_is_ignored_in_costlier_runs(run, line, monkeypatch):
    command = line.split()[0]
    monkeypatch.setattr("postodds.report.page.write_report", lambda path, *shown: path.touch())
    if command == "demo":  # Cheap stand-ins take the place of its long runs and its pictures.
        monkeypatch.setattr(po.SignResult, "plot", lambda *arguments: None)
        monkeypatch.setattr("postodds.cli.demo.save_figure", lambda figure, path: path.touch())
        sample = po.SignTest.sample
        monkeypatch.setattr(
            po.SignTest, "sample", lambda test, engine, seed: sample(test, seed=seed, n_draws=50)
        )
    assert faults_of(run, line, costly=line == lines.SLOW[command][0]) == []


def test_the_walk_finds_an_option_that_is_accepted_and_unused(run, monkeypatch):
    original = diagnose.diagnose

    def careless(
        files: list[Path],
        output: diagnose.OutputOptions,
        hurry: Annotated[bool, typer.Option("--hurry")] = False,
    ):
        original(files, output=output)

    careless.__name__ = "diagnose"
    monkeypatch.setattr(diagnose, "diagnose", careless)
    assert faults_of(run, "diagnose draws.nc") == ["--hurry is ignored in silence"]


FIT = "fit rows.csv -y y -x a,b"


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        (f"{FIT} --id nope", "--id has no use"),
        (f"{FIT} --chains 4 --warmup 1000", "no use for --chains, --warmup"),
        (f"{FIT} --level 0.8 --level 0.9", "--level was given 2 times"),
        ("fit rows.csv --formula y~a-1 --intercept", "--intercept has no use"),
        ("fit g.bed -y PHENOTYPE --prior ridge --na 0", "--na has no use"),
        ("pool estimates.csv --empirical-bayes --tau-scale 5", "--tau-scale has no use"),
        ("scan undated.csv --factor-units percent", "--factor-units has no use"),
        ("scan undated.csv --date-order dmy", "--date-order has no use"),
        ("scan undated.csv -x r0 --factors factors.csv", "--factors has no use for factors.csv"),
        (
            "scan rows.csv -y y -x c --factors rows.parquet --factor-header 1",
            "--factor-header has no use with rows.parquet",
        ),
    ],
)
def test_a_valid_option_of_no_use_is_warned_of_once(run, line, warning):
    assert run(line).err.count(warning) == 1


def test_the_warning_is_kept_with_the_result(run):
    (warning,) = run(f"{FIT} --seed 1 --json").json["warnings"]
    assert re.match("--seed has no use when nothing is sampled", warning)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{FIT} --n-draws -5", "n_draws"),
        (f"{FIT} --seed -1", "seed"),
        (f"{FIT} --max-seconds 0", "max_seconds"),
        (f"{FIT} --fdr 7", "fdr"),
        (f"{FIT} --prior ridge --update textbook", "update"),
        ("sign rows.csv -y y --tau 1 --tip-at 7", "tip_at"),
        ("scan undated.csv --jobs 0", "jobs"),
        ("scan undated.csv --factor-units pounds", "factor_units"),
        ("scan undated.csv --factor-header -1", "header"),
        ("scan undated.csv --factor-delimiter ab", "--factor-delimiter"),
        ("fit rows.parquet -y y -x a --encoding nope", "encoding"),
        ("fit g.bed -y PHENOTYPE --prior ridge --delimiter ab", "--delimiter"),
    ],
)
def test_an_invalid_value_is_refused_even_where_it_has_no_use(run, line, cause):
    run(line).refused(cause)
