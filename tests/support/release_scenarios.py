"""Small uses of postodds, whose outputs' shapes a release's record holds.

They run in a scratch folder. Add scenarios freely, but change none: records name them.
Runs are either far too short for a verdict or of the default length, so that an exit status
doesn't hang on the seed.
"""

import numpy as np
import pandas as pd
from scipy import stats

import postodds as po
from support.plink import write_bed

_PLAN = {"seed": 1, "n_draws": 50, "warmup": 20, "chains": 2, "thin": 1}
_SHORT = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in _PLAN.items())
_SIGN = "sign rows.csv -y y -x a,b --term b --tau 1"
_SCAN = "scan returns.csv --factors factors.csv"
_SELECT = "select rows.csv -y y -x a,b,c"
_FIT = "fit rows.csv -y y -x a,b,c"
_GENOTYPES = "fit g.bed --pheno rows.csv --id IID -y y --keep a --prior spike-slab --window 2"
_MISSING = "missing.csv"

# In order: some read the draws that an earlier one saved.
COMMANDS = {
    "sign": _SIGN,
    "sign with a spike": f"{_SIGN} --pi-zero 0.2 --threshold 0.1 --hac 2 --sensitivity",
    "sign that agrees": f"{_SIGN} --check gibbs --seed 1 --save sign.nc",
    "sign that disagrees": f"{_SIGN} --threshold 1 --draws sign.nc",
    "sign cut short": f"{_SIGN} --pi-zero 0.2 --check gibbs {_SHORT} --save short.nc",
    "scan": f"{_SCAN} --tau 1 --pi-null 0.5 --pi-zero 0.1 --min-rows 30 --sensitivity",
    "scan by empirical Bayes": f"{_SCAN} --pi-zero estimate --hac 2",
    "scan checked": f"{_SCAN} -y r0,r1 --tau 1 --pi-null 0.5 --check gibbs --jobs 1 {_SHORT}",
    "scan of estimates": "scan estimates.csv --estimate estimate --se se --dof 50 --tau 1",
    "select g": f"{_SELECT} --keep a --predict rows.csv",
    "select hyper-g": f"{_SELECT} --prior hyper-g --model-prior beta-binomial",
    "select zellner-siow": f"{_SELECT} --prior zellner-siow --model-prior bernoulli --pi 0.3",
    "select hoff": f"{_SELECT} --prior hoff --no-intercept",
    "select checked": f"{_SELECT} --check gibbs {_SHORT}",
    "select sampled": f"{_SELECT} --method gibbs {_SHORT} --save select.nc",
    "fit jeffreys": f"{_FIT} --predict rows.csv",
    "fit unit-information": f"{_FIT} --prior unit-information",
    "fit zellner": f"{_FIT} --prior zellner --check gibbs {_SHORT}",
    "fit semi-conjugate": f"{_FIT} --prior semi-conjugate --prior-sd 10 --residual-prior 1,1",
    "fit sampled": f"{_FIT} --method gibbs {_SHORT}",
    "fit ridge": f"{_FIT} --prior ridge --keep a --predict rows.csv",
    "fit ridge sampled": f"{_FIT} --prior ridge --method gibbs {_SHORT}",
    "fit spike-slab": f"{_FIT} --prior spike-slab --group a,b --check gibbs {_SHORT}",
    "fit spike-slab sampled": f"{_FIT} --prior spike-slab --method gibbs {_SHORT}",
    "fit genotypes": f"{_GENOTYPES} --predict g.bed",
    "fit genotypes sampled": f"{_GENOTYPES} --method gibbs {_SHORT} --check-subset 2",
    "diagnose converged": "diagnose sign.nc",
    "diagnose unconverged": "diagnose short.nc",
    "calibrate": "calibrate verdict/sign sbc/sign --runs 2 --seed 1 --jobs 1",
    "sign of a missing file": f"sign {_MISSING} -y y --tau 1",
    "scan of a missing file": f"scan {_MISSING}",
    "select of a missing column": "select rows.csv -y absent",
    "fit with an unknown option": f"{_FIT} --no-such-option",
    "diagnose of a missing file": f"diagnose {_MISSING}",
    "calibrate of an unknown study": "calibrate no-such-study",
}

# The first release lacks what these use, and what `_later_outputs` uses.
IS_FIRST_RELEASE = not hasattr(po, "Hierarchical")
if not IS_FIRST_RELEASE:
    COMMANDS |= {
        "sign with AR(1) errors": f"{_SIGN} --errors ar1 --check gibbs {_SHORT} --save ar1.nc",
        "scan with AR(1) errors": f"{_SCAN} --tau 1 --pi-null 0.5 --errors ar1",
        "pool": f"pool estimates.csv --check gibbs {_SHORT} --save pool.nc",
        "pool by empirical Bayes": "pool estimates.csv --empirical-bayes",
        "pool of returns": "pool returns.csv --factors factors.csv --volatility 10",
        "pool in groups": "pool estimates.csv --groups marks.csv --among marks.csv",
    }


def write_inputs():
    rng, n = np.random.default_rng(0), 60
    rows = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    calls, ids = rng.binomial(2, 0.4, (4, n)), [f"i{k}" for k in range(n)]
    calls[3] = 0  # A marker to set aside.
    rows["y"] = 1 + rows.a + 0.2 * rows.b + calls[0] + rng.normal(size=n)
    rows.assign(IID=ids).to_csv("rows.csv", index=False)
    write_bed("g", [calls], ids)

    months = pd.period_range("2000-01", periods=n, freq="M", name="date")
    alphas = np.linspace(-1, 2, 12)
    returns = pd.DataFrame(rng.normal(alphas, 3, (n, 12)), months).add_prefix("r")
    returns.iloc[20:, -1] = np.nan  # A series to skip.
    returns.to_csv("returns.csv")
    pd.DataFrame({"market": rng.normal(0.5, 4, n)}, months).to_csv("factors.csv")
    estimates = pd.DataFrame({"name": returns.columns, "estimate": alphas, "se": 0.4})
    estimates.to_csv("estimates.csv", index=False)
    pd.DataFrame({"name": returns.columns, "mark": [0, 1] * 6}).to_csv("marks.csv", index=False)


def python_outputs():
    """Pairs of a name and something that the Python interface gave."""
    rows = po.read_table("rows.csv")
    yield from _sign(rows)
    yield from _scan()
    yield from _selection(rows)
    yield from _regression(rows)
    yield from _genotypes(rows)
    if not IS_FIRST_RELEASE:
        yield from _later_outputs(rows)
    yield "faults", po.list_faults()
    yield "sign evidence", po.analytic.sign_evidence(1.0, 1.0, 10, 1.0)
    for name in ("french", "pima"):
        yield f"example {name}", po.load_example(name)


def _later_outputs(rows):
    question = po.Hierarchical.from_table("estimates.csv", groups="marks.csv")
    yield "pool question", question
    yield "pool", question.exact()
    yield "pool by empirical Bayes", question.empirical_bayes()
    yield "pool draws", question.sample(**_PLAN)
    yield "sign with AR(1) errors", po.SignTest("y ~ a", rows, tau=1, errors="ar1").exact()
    prior = po.Zellner(g=60, residual_prior=(1, 1))
    models = {name: po.Regression(f"y ~ {name}", rows, prior=prior) for name in ("a", "b")}
    yield "evidence", po.evidence(models["a"])
    yield "model comparison", po.compare(models, loo=True, seed=1)


def _sign(rows):
    question = po.SignTest("y ~ a + b", rows, term="b", tau=1, pi_zero=0.2)
    result, draws = question.exact(), question.sample(**_PLAN)
    diagnosis = po.diagnose(draws)
    yield "sign question", question
    yield "sign", result
    yield "sign sensitivity", result.sensitivity()
    yield "sign draws", draws
    yield "sign check", question.check("gibbs", **_PLAN)
    yield "own check", po.check_draws(draws, {"sigma": stats.norm(1, 0.1)})
    yield "diagnosis", diagnosis
    yield "autocorrelation", diagnosis.autocorrelation(2)


def _scan():
    result = po.scan("returns.csv", "factors.csv", y=["r0", "r1"], tau=1, pi_null=0.5)
    yield "scan", result
    yield "scan's test", result.test("r0")
    yield "scan sensitivity", result.sensitivity()
    yield "scan check", result.check(jobs=1, **_PLAN)
    yield "scan of estimates", po.scan_estimates("estimates.csv", pi_zero=None)


def _selection(rows):
    for prior in ("g", "hyper-g", "zellner-siow", "hoff"):
        question = po.Selection("y ~ a + b + c", rows, prior=prior)
        yield from _linear(f"selection {prior}", question, rows)
    yield "selection sampled", question.fit("gibbs", **_PLAN)
    yield "comparison", question.exact().compare(["a"], ["a", "b"])


def _regression(rows):
    priors = {
        "jeffreys": po.Jeffreys(),
        "unit-information": po.UnitInformation(),
        "zellner": po.Zellner(),
        "semi-conjugate": po.SemiConjugate(sd=10, residual_prior=(1, 1)),
        "ridge": po.Ridge(),
        "spike-slab": po.SpikeSlab(),
    }
    for name, prior in priors.items():
        question = po.Regression("y ~ a + b + c", rows, prior=prior)
        yield f"{name} prior", prior
        yield from _linear(name, question, rows)
        if name in ("jeffreys", "ridge", "spike-slab"):
            yield f"{name} sampled", question.fit("gibbs", **_PLAN)
    yield "subset check", question.check_subset(2, update="textbook", **_PLAN)
    yield "broken draws", po.sample_broken(question, "stale-residual", **_PLAN)


def _linear(name, question, rows):
    result = question.exact()
    draws = question.sample(predictive=True, log_likelihood=True, **_PLAN)
    yield f"{name} question", question
    yield name, result
    yield f"{name} predictions", result.predict(rows[:2])
    yield f"{name} draws", draws
    yield f"{name} predictive draws", question.predictive_draws(draws, rows[:2], seed=1)


def _genotypes(rows):
    genotypes = po.read_genotypes("g.bed")
    given = {"keep": "a", "id": "IID", "prior": "spike-slab", "groups": 2}
    question = po.Regression("y", rows, genotypes=genotypes, **given)
    result = question.exact()
    yield "genotypes", genotypes
    yield "genomic", result
    yield "genomic predictions", result.predict(rows, genotypes=genotypes, id="IID")
    yield "genomic draws", question.sample(update="collapsed", keep_draws=True, **_PLAN)
    wide = np.random.default_rng(0).normal(size=(len(rows), 201))
    yield "wide draws", po.Regression(rows.y, wide, prior="spike-slab").sample(**_PLAN)
