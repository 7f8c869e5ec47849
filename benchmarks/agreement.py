"""Both engines against the exact answer, at default run lengths, over hard settings."""

from collections.abc import Iterator

import postodds as po
from benchmarks.measure import Figure
from tests.support.shrinkage_cases import pose
from tests.support.sign_cases import CASES


def figures() -> Iterator[Figure]:
    pima = po.load_example("pima")
    families = {
        "ridge and spike-and-slab": {
            f"{kind.__name__}, {case}": pose(case, kind, pima)
            for kind in (po.Ridge, po.SpikeSlab)
            for case in ("pima", "wide", "correlated")
        },
        "sign test": {str(case): po.SignTest(*case.data(), **case.prior) for case in CASES},
    }
    for family, questions in families.items():
        for engine in ("gibbs", "pymc"):
            agreed = 0
            for seed, (name, question) in enumerate(questions.items()):
                check = question.check(engine, seed=seed)
                agreed += bool(check)
                print(f"  {name}: {check.verdict}", "" if check else check.reason, flush=True)
            yield Figure(f"{family}, {engine}: cases that agree", agreed, f"of {len(questions)}")
