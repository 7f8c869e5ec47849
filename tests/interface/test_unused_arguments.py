"""No argument of any public callable is ignored in silence.

Each argument is added to each of a few calls. It must change what the call gives, or be refused, or
be named in a warning that it has no use. Echoing its value is not a change. A new callable or
argument fails here until it is in `support/argument_calls.py`, and does one of those things.
"""

import inspect
import warnings

import numpy as np
import pytest

import postodds as po
from postodds.output.displayed import Displayed
from postodds.problem.errors import logged_warnings
from support import argument_calls as calls
from support.argument_files import write_files
from support.outcomes import is_named_as_unused, plain_outcome, without_echo

# Users get these from other calls, and never construct them.
_NOT_CONSTRUCTED = (Displayed, Exception, po.Genotypes, po.analytic.SignEvidence)
_REFUSED = "refused"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(path := tmp_path_factory.mktemp("arguments"))
        write_files()
    return path


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def public_callables():
    """Yield every public function, constructor and method."""
    for module in (po, po.analytic, po.testing):
        for thing in (getattr(module, name) for name in module.__all__):
            if inspect.isfunction(thing):
                yield thing
            if inspect.isclass(thing) and not issubclass(thing, _NOT_CONSTRUCTED):
                yield thing
            if inspect.isclass(thing) and not issubclass(thing, Exception):
                members = inspect.getmembers(thing, inspect.isroutine)
                names = [
                    name
                    for name, member in members
                    if inspect.isfunction(member) or inspect.ismethod(member)
                ]
                yield from (getattr(thing, name) for name in names if not name.startswith("_"))


def arguments_of(function):
    names = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind == parameter.VAR_KEYWORD:
            names += calls.KEYWORDS[function.__qualname__]
        elif name != "self" and name not in calls.TESTED_ELSEWHERE:
            names.append(name)
    return names


def called(function, arguments):
    """Call with keywords, but with the value of a starred parameter spread out."""
    keywords = dict(arguments)
    positional = []
    parameters = inspect.signature(function).parameters.values()
    if any(each.kind == each.VAR_POSITIONAL for each in parameters):
        for each in parameters:
            value = keywords.pop(each.name, ())
            positional += value if each.kind == each.VAR_POSITIONAL else [value]
    return function(*positional, **keywords)


def observed(function, arguments):
    """Return what a call gave, and its warnings."""
    with logged_warnings() as issued:
        try:
            return plain_outcome(called(function, arguments)), issued
        except (po.InputError, AssertionError):
            return _REFUSED, issued
        except TypeError as error:
            if "unexpected keyword argument" not in str(error):
                raise
            return _REFUSED, issued


def faults_of(call):
    """Return a complaint for each argument that is ignored in silence, or wrongly warned of."""
    values = calls.usual_values() | (call.others or {})
    usual, issued = observed(call.function, call.arguments)
    assert usual != _REFUSED
    assert not [message for message in issued if "no use" in message]
    faults = []
    for name in arguments_of(call.function):
        assert name in values, f"Give {name} a value in support/argument_calls.py."
        outcome, issued = observed(call.function, call.arguments | {name: values[name]})
        is_changed = without_echo(outcome, name) != without_echo(usual, name)
        is_warned = is_named_as_unused(name, issued)
        if is_warned and is_changed and outcome != _REFUSED:
            faults.append(f"{name} changes the result, though it is said to have no use")
        if not (is_warned or is_changed):
            faults.append(f"{name} is ignored in silence")
    return faults


def walk(make_calls):
    with warnings.catch_warnings(action="ignore", category=po.InputWarning):
        return [fault for call in make_calls() for fault in faults_of(call)]


def test_every_callable_that_takes_arguments_is_walked():
    with_arguments = {each.__qualname__ for each in public_callables() if arguments_of(each)}
    assert with_arguments == {*calls.QUICK, *calls.SLOW}


@pytest.mark.parametrize("name", calls.QUICK)
def test_no_argument_is_ignored(name):
    assert walk(calls.QUICK[name]) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", calls.SLOW)
def test_no_argument_is_ignored_in_costlier_calls(name):
    assert walk(calls.SLOW[name]) == []


def test_the_walk_finds_arguments_that_are_unused_or_only_echoed():
    def careless(level=0.95, seed=None, thin=1):
        return {"tail": (1 - level) / 2, "seed": seed}

    assert faults_of(calls.Call(careless, {})) == [
        "seed is ignored in silence",
        "thin is ignored in silence",
    ]


def regression(**options):
    return po.Regression("y ~ a + b", calls.rows(), **options)


def returns_pooled(**options):
    return po.Hierarchical.from_returns("returns.csv", "factors.csv", date_order="dmy", **options)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: regression().fit(levl=0.5), "no argument 'levl'. Nearest: 'level'"),
        (lambda: regression().fit("gibbs", draws=50), "no argument 'draws'. Nearest: 'n_draws'"),
        (lambda: regression().fit(engine="pymc"), "no argument 'engine'"),
        (lambda: regression().fit(n_draws=-5), "n_draws must be"),
        (lambda: regression().fit(max_seconds=-1), "max_seconds must be"),
        (lambda: regression(prior="ridge").fit(update="nope"), "update must be"),
        (lambda: regression(prior="ridge").fit(keep_draws="no"), "keep_draws must be"),
        (lambda: regression().fit(update="nope"), "update must be"),
        (lambda: regression().fit(predictive="no"), "predictive must be"),
        (lambda: regression(fdr=7), "fdr must lie"),
        (lambda: regression(standardize="no"), "standardize must be True or False"),
        (lambda: returns_pooled(volatility=10, units="pounds"), "units must be"),
        (lambda: returns_pooled(strat=2001), "no argument 'strat'. Nearest: 'start'"),
        (lambda: po.read_table("rows.parquet", delimiter="ab"), "--delimiter must be"),
    ],
)
def test_a_misspelt_or_invalid_argument_is_refused_even_where_it_has_no_use(call, cause):
    with pytest.raises(po.InputError, match=cause):
        call()


@pytest.mark.parametrize(
    ("call", "warning"),
    [
        (lambda: regression(fdr=0.1), "fdr has no use without the spike-slab prior"),
        (
            lambda: calls.sign_test().sample(form="plain", n_draws=5),
            "form has no use with the gibbs",
        ),
        (lambda: po.read_table("rows.csv", text="ID"), "text has no use for 'ID'"),
        (lambda: po.read_table("rows.csv", table=1, header=1), "table has no use"),
        (
            lambda: po.Hierarchical([1, 2], 1, tau_scale=2).empirical_bayes(),
            "tau_scale has no use under empirical Bayes",
        ),
        (
            lambda: po.Hierarchical.from_table("estimates.csv", groups=[1, 1, 2, 2], group="kind"),
            "group has no use",
        ),
        (
            lambda: po.evidence(calls.sign_test(), seed=1, method="smc", max_seconds=9),
            "no use for seed, method, max_seconds when every evidence is already known",
        ),
    ],
)
def test_a_valid_argument_of_no_use_is_warned_of_once_at_the_caller_s_line(call, warning):
    with pytest.warns(po.InputWarning) as issued:
        call()
    (found,) = [each for each in issued if "no use" in str(each.message)]
    assert warning in str(found.message)
    assert found.filename == __file__


def test_an_encoding_gives_way_to_a_byte_order_mark_with_a_warning(tmp_path):
    path = tmp_path / "marked.csv"
    path.write_text("größe\n1\n", "utf-8-sig")
    assert list(po.read_table(path, encoding="utf-8-sig")) == ["größe"]
    with pytest.warns(po.InputWarning, match="encoding has no use .* marked as utf-8"):
        assert list(po.read_table(path, encoding="cp1252")) == ["größe"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "unused"),
    [
        ({"method": "smc", "n_draws": 200}, ["draws"]),
        ({"n_draws": 200, "max_seconds": 9}, ["n_draws", "max_seconds"]),
    ],
)
def test_a_comparison_of_sampled_models_names_what_it_has_no_use_for(options, unused):
    y = calls.rows().y
    precision = len(y) + 1
    draws = np.random.default_rng(0).normal(y.sum() / precision, precision**-0.5, (4, 500))
    models = {"sampled": (calls.normal_model(), {"sigma": draws})}
    models["known"] = po.evidence(*models["sampled"], seed=1)
    with pytest.warns(po.InputWarning):
        result = po.compare(models, seed=1, **options)
    assert [message.split()[0] for message in result.warnings if "no use" in message] == unused


def test_the_warning_is_kept_with_an_unchanged_result():
    with pytest.warns(po.InputWarning):
        result = regression().fit(seed=1, n_draws=50)
    (warning,) = result.warnings
    assert warning.startswith("There is no use for seed, n_draws in an exact answer")
    assert result.table.equals(regression().exact().table)


def test_none_defaults_and_numpy_s_switches_are_taken_quietly():
    assert regression(id=None, fdr=0.05, standardize=np.True_).fit(seed=None).warnings == ()
