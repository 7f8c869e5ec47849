"""The list of studies, and running them."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from postodds.problem.names import find_name
from postodds.validation.calibration.awkward import AWKWARD, awkward_run
from postodds.validation.calibration.bending import BENDS, bent_run
from postodds.validation.calibration.checkpoint import Checkpoint, Record
from postodds.validation.calibration.error_rates import (
    any_asserted_run,
    asserted_run,
    broken_run,
    control_run,
    correct_run,
    wide_run,
)
from postodds.validation.calibration.evidence_errors import evidence_run
from postodds.validation.calibration.false_discoveries import (
    BLOCK_PERCENT_ZERO,
    PERCENT_ZERO,
    SERIES,
    block_run,
    discovery_run,
)
from postodds.validation.calibration.ranks import rank_run
from postodds.validation.families.family import Family, Rng
from postodds.validation.families.registry import FAMILIES
from postodds.validation.parallel import Workers, run_many

KINDS = (
    "verdict",
    "awkward",
    "broken",
    "bent",
    "control",
    "wide",
    "asserted",
    "sbc",
    "joint",
    "discoveries",
    "evidence",
)


class Target(NamedTuple):
    """At most this share of the runs may end in these verdicts."""

    words: tuple[str, ...]
    rate: float
    if_converged: bool = False

    def counts(self, record: Record) -> bool:
        return record["verdict"] in self.words and not (self.if_converged and record["noticed"])


_NOT_AGREE = ("inconclusive", "disagree")
_CORRECT = (Target(("disagree",), 0.02), Target(_NOT_AGREE, 0.1))
_BROKEN, _BENT = (Target(("agree",), 0.01),), (Target(("agree",), 0.002),)
_CAUGHT = (Target(("agree", "inconclusive"), 0, if_converged=True),)
_PASSES, _NEVER_PASSES = (Target(_NOT_AGREE, 0.001),), (Target(("agree",), 0),)


@dataclass(frozen=True)
class Study:
    """`quick` and `full` are numbers of runs. The slowest studies have no quick version.

    A study of the verdict has `targets`, of which the first is its point.
    """

    run: Callable[[Rng], dict[str, Any]]
    quick: int
    full: int
    targets: tuple[Target, ...] = ()


def _of_family(family: Family[Any, Any]) -> Iterator[tuple[str, Study]]:
    name, cases = family.name, family.cases
    yield f"verdict/{name}", Study(partial(correct_run, family, "gibbs"), 10, 1000, _CORRECT)
    if cases.wide_problem:
        yield f"wide/{name}", Study(partial(wide_run, family, None), 0, 100, _CORRECT[:1])
    if cases.pymc_runs:
        yield (
            f"verdict/{name}-pymc",
            Study(partial(correct_run, family, "pymc"), 0, cases.pymc_runs, _CORRECT),
        )
    if family.reference_sampler.family == name:
        for fault in family.reference_sampler.faults:
            yield f"broken/{fault}", Study(partial(broken_run, family, fault), 2, 100, _BROKEN)
            yield (
                f"asserted/{fault}",
                Study(partial(asserted_run, family, fault), 0, 5, _NEVER_PASSES),
            )
            if cases.wide_problem and family.reference_sampler.runs_wide:
                yield f"wide/{fault}", Study(partial(wide_run, family, fault), 0, 20, _CAUGHT)
        yield f"control/{name}", Study(partial(control_run, family), 2, 50, _CORRECT)
    for prior, simulator in cases.simulators.items():
        ranks = partial(rank_run, family, prior)
        for update in cases.updates or [None]:
            label = f"{prior}-{update}" if update else prior
            yield f"sbc/{label}", Study(partial(ranks, "gibbs", update), 100, simulator.runs)
        if simulator.has_pymc_study:
            yield f"sbc/{prior}-pymc", Study(partial(ranks, "pymc", None), 0, 150)
    if cases.geweke:
        for update in cases.updates:
            yield f"joint/{name}-{update}", Study(partial(cases.geweke, update), 300, 4000)


def _studies() -> dict[str, Study]:
    """By kind, and within each kind the slow ones last."""
    families = list(FAMILIES.values())
    found = {"asserted/correct": Study(partial(any_asserted_run, families), 0, 2000, _PASSES)}
    found |= {name: study for family in families for name, study in _of_family(family)}
    for kind in AWKWARD:
        found[f"awkward/{kind}"] = Study(partial(awkward_run, kind), 10, 1000, _CORRECT[:1])
    for kind in BENDS:
        found[f"bent/{kind}"] = Study(partial(bent_run, families, kind), 3, 500, _BENT)
    found["evidence/bridge"] = Study(evidence_run, 10, 1200)
    for series, zero in product(SERIES, PERCENT_ZERO):
        name = f"discoveries/{series}-series-{zero}-zero"
        found[name] = Study(partial(discovery_run, series, zero), 4, 300)
    for zero in BLOCK_PERCENT_ZERO:
        found[f"discoveries/blocks-{zero}-zero"] = Study(partial(block_run, zero), 0, 200)
    order = sorted(found, key=lambda name: (KINDS.index(name.split("/")[0]), not found[name].quick))
    return {name: found[name] for name in order}


STUDIES = _studies()


def planned_runs(wanted: Sequence[str], full: bool, runs: int | None) -> dict[str, int]:
    """`wanted` are studies or whole kinds.

    A slow one joins a quick plan only by its own name, or by that of a kind which has no others.
    """
    named = [find_name(str(name), [*KINDS, *STUDIES], "study") for name in wanted]
    quick_kinds = {name.partition("/")[0] for name, study in STUDIES.items() if study.quick}
    slow_kinds = set(named).intersection(KINDS) - quick_kinds
    named += [name for name in STUDIES if name.partition("/")[0] in slow_kinds]
    return {
        name: runs or (study.full if full else study.quick or min(study.full, 10))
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
