"""The list of studies, and running them."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from postodds.models._broken import FAMILY_OF_FAULT, TEXTBOOKS
from postodds.models._families import FAMILIES, engines_of
from postodds.models._shrinkage import UPDATES
from postodds.problem._names import find_name
from postodds.validation._calibration._cases import Rng
from postodds.validation._calibration._checkpoint import Checkpoint, Record
from postodds.validation._calibration._error_rates import broken_run, control_run, correct_run
from postodds.validation._calibration._false_discoveries import PERCENT_ZERO, SERIES, discovery_run
from postodds.validation._calibration._joint import joint_run
from postodds.validation._calibration._priors import RIDGE, SIMULATORS, SPIKE_SLAB
from postodds.validation._calibration._ranks import rank_run
from postodds.validation._many import Workers, run_many

_KERNELS = [(prior, update) for prior, updates in UPDATES.items() for update in updates]


@dataclass(frozen=True)
class Study:
    """`quick` and `full` are numbers of runs. Studies of PyMC have no quick version."""

    run: Callable[[Rng], dict[str, Any]]
    quick: int
    full: int


def _ranks(prior: str, update: str | None, engine: str) -> Callable[[Rng], dict[str, Any]]:
    return partial(rank_run, prior, partial(engines_of, update=update), engine)


STUDIES = {
    **{f"verdict/{f}": Study(partial(correct_run, f, "gibbs"), 10, 1000) for f in FAMILIES},
    "verdict/sign-pymc": Study(partial(correct_run, "sign", "pymc"), 0, 100),
    **{f"broken/{fault}": Study(partial(broken_run, fault), 2, 100) for fault in FAMILY_OF_FAULT},
    **{f"control/{family}": Study(partial(control_run, family), 2, 50) for family in TEXTBOOKS},
    **{
        f"sbc/{prior}": Study(_ranks(prior, None, "gibbs"), 100, 4000 if prior == "sign" else 1000)
        for prior in SIMULATORS
        if prior not in UPDATES
    },
    **{f"sbc/{p}-{update}": Study(_ranks(p, update, "gibbs"), 100, 1000) for p, update in _KERNELS},
    **{
        f"sbc/{prior}-pymc": Study(_ranks(prior, None, "pymc"), 0, 150)
        for prior in ("semi-conjugate", "zellner", "g", "ridge", "spike-slab")
    },
    **{
        f"joint/{p}-{u}": Study(
            partial(joint_run, RIDGE if p == "ridge" else SPIKE_SLAB, u), 300, 4000
        )
        for p, u in _KERNELS
    },
    **{
        f"discoveries/{m}-series-{zero}-zero": Study(partial(discovery_run, m, zero), 4, 300)
        for m in SERIES
        for zero in PERCENT_ZERO
    },
}
KINDS = tuple(dict.fromkeys(name.partition("/")[0] for name in STUDIES))


def planned_runs(wanted: Sequence[str], full: bool, runs: int | None) -> dict[str, int]:
    """`wanted` are studies or whole kinds. One of PyMC joins a quick plan only by its own name."""
    named = [find_name(str(name), [*KINDS, *STUDIES], "study") for name in wanted]
    return {
        name: runs or (study.full if full else study.quick or 10)
        for name, study in STUDIES.items()
        if name in named or ((full or study.quick) and name.partition("/")[0] in (named or KINDS))
    }


def run_studies(
    plan: dict[str, int], checkpoint: Checkpoint, workers: Workers, progress: bool | None
) -> dict[str, list[Record]]:
    """A run depends on the seed, its study and its number alone, so any can be resumed anywhere."""
    left = [
        (name, number, checkpoint.seed)
        for name, count in plan.items()
        for number in range(count)
        if (name, number) not in checkpoint.records
    ]
    run_many(_one_run, left, len(left), workers, "Calibrating", progress, checkpoint.add)
    done = checkpoint.records
    found = {
        name: [done[name, k] for k in range(n) if (name, k) in done] for name, n in plan.items()
    }
    return {name: records for name, records in found.items() if records}


def _one_run(name: str, number: int, seed: int) -> Record:
    key = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])
    return {"study": name, "run": number} | STUDIES[name].run(
        np.random.default_rng([seed, key, number])
    )
