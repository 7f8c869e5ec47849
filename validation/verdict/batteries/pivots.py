"""The dependence among the variables, through their pivots: each alone, and then in pairs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy.special import ndtr

from postodds.analytic.numerics.conditional import Conditionals, Normal, Pivot, Values
from postodds.problem.arrays import Floats
from postodds.problem.errors import quoted
from postodds.validation.diagnostics.dependence import Dependence, private_rng
from postodds.validation.draws.rounding import rounding_step, spread_over
from postodds.validation.verdict.batteries.pairs import compare_pairs
from postodds.validation.verdict.batteries.shares import DrawBlocks, Findings, farthest_rows
from postodds.validation.verdict.batteries.uniformity import compare_uniform

type Laws = Callable[[Values, np.random.Generator], Conditionals]

# A pivot that the draws' rounding moves by more sds than this is not tested.
_MOST_BLUR = 0.02
# A normal score moves its uniform by about this much for each sd.
_DENSITY = 0.3
_TRIAL_DRAWS, _TRIAL_CELLS = 200, 50_000


@dataclass
class Pivots:
    """`states` are the draws of what is discrete, and `values` those of the rest."""

    shape: tuple[int, int]
    dependence: Dependence
    laws: Laws
    values: Values
    states: Values

    def compare(self, alpha: float, least_ess: float) -> Findings:
        tally = DrawBlocks(self.shape, self.dependence, least_ess)
        with np.errstate(all="ignore"):  # Wrong draws can lie anywhere.
            steps = {name: _steps(values) for name, values in self.values.items()}
            rng = private_rng().spawn(1)[0]
            smooth = {
                name: spread_over(self.values[name], each, rng) for name, each in steps.items()
            }
            whole = self.laws({**smooth, **self.states}, private_rng())
            found, blur, too_coarse = _without_blurred(whole, *self._trial(steps))
            scores = _scores(found.normal, tuple(found.given))
            alone = [p for p in (*found.pivots, *scores) if not np.isnan(p.values).all()]
            rows = [compare_uniform(tally, pivot, alpha / 2 / len(alone)) for pivot in alone]
            pairs = compare_pairs(tally, replace(found, pivots=alone), scores[:-1], blur, alpha / 2)
        findings = Findings([*farthest_rows(pairs), *farthest_rows(rows, 3)])
        if too_coarse:
            findings.not_checked.append("some of the dependence")
            findings.notes.append(
                f"The draws keep too few digits to test the dependence of {quoted(too_coarse, 4)}."
            )
        return findings

    def _trial(self, steps: Values) -> tuple[Conditionals, Conditionals]:
        """The pivots of a few draws as they are, and with their last digits disturbed."""
        rng, size = private_rng(), int(np.prod(self.shape))
        width = (
            max(values.size for values in (*self.values.values(), *self.states.values())) // size
        )
        some = slice(
            None, None, max(size // int(np.clip(_TRIAL_CELLS // width, 4, _TRIAL_DRAWS)), 16)
        )
        sharp = {name: each[..., some] for name, each in {**self.values, **self.states}.items()}
        blurred = dict(sharp)
        for name, each in steps.items():
            least = 1e-14 * np.abs(sharp[name])
            blurred[name] = spread_over(sharp[name], each[..., some] + least, rng)
        return self.laws(sharp, private_rng()), self.laws(blurred, private_rng())


def _without_blurred(
    whole: Conditionals, sharp: Conditionals, blurred: Conditionals
) -> tuple[Conditionals, Floats, list[str]]:
    """What can be tested, each coefficient's blur over the most allowed, and what can't be."""
    hazy = [
        first.name
        for first, second in zip(sharp.pivots, blurred.pivots, strict=True)
        if _blur(first.values.ravel(), second.values.ravel()) > _DENSITY * _MOST_BLUR
    ]
    found = replace(whole, pivots=[pivot for pivot in whole.pivots if pivot.name not in hazy])
    if whole.normal is None or sharp.normal is None or blurred.normal is None:
        return found, np.zeros(0), hazy
    normal, kept = whole.normal, _blur(sharp.normal.scores, blurred.normal.scores) <= _MOST_BLUR
    hazy += compress(normal.whitened, ~kept)
    normal = normal._replace(
        scores=normal.scores[kept], whitened=[*compress(normal.whitened, kept)]
    )
    blur = _blur(sharp.normal.standardised, blurred.normal.standardised) / _MOST_BLUR
    return replace(found, normal=normal), blur, hazy


def _steps(values: Floats) -> Floats:
    """A spike at 0 is exact. The many entries of a wide vector are taken to be stored alike."""
    is_whole = values.ndim == 1 or len(values) > _TRIAL_DRAWS
    steps = rounding_step(values) if is_whole else np.array([rounding_step(row) for row in values])
    return np.where(np.abs(values) > 0, steps, 0.0) if steps.any() else steps


def _blur(sharp: Floats, blurred: Floats) -> Floats:
    """The root mean square of the shifts along the last axis, less any rare jump."""
    shifts = np.minimum(np.abs(sharp - blurred), 5 * _MOST_BLUR)
    counts = np.maximum(np.isfinite(shifts).sum(axis=-1), 1)
    return np.asarray(np.sqrt(np.nansum(shifts**2, axis=-1) / counts))


def _scores(normal: Normal | None, given: tuple[str, ...]) -> list[Pivot]:
    """Each of L^-1 (beta - mean), and last their squared length."""
    if normal is None or not len(normal.scores):
        return []
    named = zip(normal.whitened, normal.scores, strict=True)
    pivots = [Pivot(f"whitened {name}", ndtr(scores)) for name, scores in named]
    return [*pivots, normal.length._replace(given=given)]
