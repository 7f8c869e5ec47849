"""Both engines against the exact sign test, at default run lengths, over hard settings."""

from collections.abc import Iterator

import postodds as po
from benchmarks.measure import Figure
from tests.support.sign_cases import CASES


def figures() -> Iterator[Figure]:
    for engine in ("gibbs", "pymc"):
        agreed = 0
        for seed, case in enumerate(CASES):
            test = po.SignTest(*case.data(), **case.prior)
            check = test.check(engine, seed=seed)
            agreed += bool(check)
            outcome = "agree" if check else f"{check.verdict}: {check.reason}"
            print(f"  {case}, P(null) {test.exact().p_null:.2g}: {outcome}", flush=True)
        yield Figure(f"{engine}: cases that agree", agreed, f"of {len(CASES)}")
