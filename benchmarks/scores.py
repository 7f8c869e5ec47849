"""How often `check_model` objects to NUTS's draws, as they are and with a fault."""

import warnings
from collections.abc import Iterator

import numpy as np

import postodds as po
from benchmarks.measure import Figure
from tests.support import pymc_models as models

_RIGHT_RUNS, _FAULTY_RUNS = 250, 20


def figures() -> Iterator[Figure]:
    warnings.simplefilter("ignore")
    pima = po.load_example("pima")[:100]
    x = pima[["glu", "bmi", "skin"]]
    logistic = models.logistic((pima.type == "Yes") * 1.0, ((x - x.mean()) / x.std()).to_numpy())
    alarms = 0
    for model in (models.eight_schools(), logistic):
        options = {"draws": 1000 * _RIGHT_RUNS, "nuts_sampler": "nutpie", "target_accept": 0.9}
        long = models.nuts(model, **options).posterior.to_dataset()
        runs = [long.isel(draw=slice(1000 * k, 1000 * (k + 1))) for k in range(_RIGHT_RUNS)]
        alarms += sum(po.check_model(model, run).verdict == "disagree" for run in runs)
    detail = f"{alarms} of {2 * _RIGHT_RUNS} runs of 4 x 1,000"
    yield Figure("False alarms", alarms / 2 / _RIGHT_RUNS, detail, at_most=0.02)

    rng, beta = np.random.default_rng(1), long.beta.to_numpy().reshape(-1, 4)
    mean, sd, one = beta.mean(axis=0), beta.std(axis=0), np.eye(4)[1]
    alone = np.linalg.inv(np.cov(beta.T)).diagonal() ** -0.5
    faults = {
        "a shift of 0.1 sd": lambda draws: draws + 0.1 * sd * one,
        "a spread 10% short": lambda draws: draws - 0.1 * (draws - mean) * one,
        "mean-field draws": lambda draws: rng.normal(mean, alone, draws.shape),
    }
    for name, fault in faults.items():
        faulty = ({"beta": fault(run.beta.to_numpy())} for run in runs[:_FAULTY_RUNS])
        caught = sum(po.check_model(logistic, draws).verdict == "disagree" for draws in faulty)
        yield Figure(f"Caught, {name}", caught / _FAULTY_RUNS, f"{caught} runs", at_least=0.9)
