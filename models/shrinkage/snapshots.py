"""A wide run's few whole draws, which serve prediction intervals and the check."""

from collections.abc import Callable

import numpy as np

from postodds.models.runtime.driver import Block
from postodds.problem.arrays import Floats

_SCALARS = ("sigma", "sigma_b", "pi")
DIMENSIONS = {"snapshots": ["snapshot", "coefficient"]}
DIMENSIONS |= {f"snapshot_{name}": ["snapshot"] for name in _SCALARS}


class Snapshots:
    """When they are too many, every other one goes, and the rest come half as often."""

    def __init__(self, effects: int) -> None:
        self._most = 256 if effects <= 2048 else 64
        self._kept: list[Block] = []
        self._spacing, self._count = 1, 0

    def advance(
        self, steps: int, run: Callable[[int], Block], whole: Callable[[Block], Floats]
    ) -> Block:
        """Stops at each snapshot's step, so that the cuts between calls change nothing.

        `whole` gives all the coefficients at the end of the block that `run` has just made.
        """
        blocks = []
        while steps:
            part = min(steps, self._spacing - self._count % self._spacing)
            blocks.append(run(part))
            steps, self._count = steps - part, self._count + part
            if self._count % self._spacing == 0:
                self._keep(blocks[-1], whole(blocks[-1]))
        return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}

    def summary(self) -> Block:
        names = self._kept[0] if self._kept else ()
        return {name: np.array([each[name] for each in self._kept]) for name in names}

    def _keep(self, block: Block, beta: Floats) -> None:
        scalars = {f"snapshot_{name}": block[name][-1] for name in _SCALARS if name in block}
        with np.errstate(over="ignore"):
            self._kept.append({"snapshots": beta.astype(np.float32), **scalars})
        if len(self._kept) == self._most:
            self._kept, self._spacing = self._kept[1::2], 2 * self._spacing
