"""A sampler's run within a study."""

from postodds.models.runtime.engines import Engines
from postodds.validation.draws.containers import take_draws
from postodds.validation.draws.draws import Draws
from postodds.validation.families.family import Rng


def draws_of(
    engines: Engines,
    rng: Rng,
    engine: str = "gibbs",
    n_draws: int | None = None,
    warmup: int = 1000,
    chains: int = 4,
    thin: int | None = None,
) -> Draws:
    """By default of the usual length. One that Ctrl-C cut short must not count."""
    tree = engines.sample(engine, int(rng.integers(2**31)), n_draws, warmup, chains, thin, False)
    if tree.attrs["interrupted"]:
        raise KeyboardInterrupt
    return take_draws(tree)
