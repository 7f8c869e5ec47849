"""What `Regression` and `Selection` share: draws of beta and sigma, and what follows from them."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from postodds._drawn import coefficient_draws
from postodds._question import Question
from postodds.models import _predictive
from postodds.models._driver import fresh_seed
from postodds.models._engines import Engines
from postodds.problem._new_rows import new_rows

if TYPE_CHECKING:
    from xarray import DataArray, DataTree


class LinearQuestion(Question):
    @abstractmethod
    def _engines(self) -> Engines: ...

    def sample(
        self,
        engine: str = "gibbs",
        *,
        seed: int | None = None,
        draws: int | None = None,
        warmup: int = 1000,
        chains: int = 4,
        thin: int | None = None,
        predictive: bool = False,
        log_likelihood: bool = False,
        progress: bool | None = None,
    ) -> "DataTree":
        """Draw from the posterior with the "gibbs" or the "pymc" engine.

        The posterior group has `beta` (chain, draw, term) and `sigma`, and `included` where terms
        can leave. `draws` is the number kept from each chain; the defaults of `draws` and `thin`
        are enough for a verdict. `predictive` and `log_likelihood` add the groups that ArviZ's
        predictive checks and LOO need, each of draws times rows. Ctrl-C returns what was drawn.
        """
        engines = self._engines()
        tree, design = (
            engines.sample(engine, seed, draws, warmup, chains, thin, progress),
            engines.design,
        )
        if predictive:
            replicas = self.predictive_draws(tree, seed=int(tree.attrs["seed"]))
            tree["posterior_predictive"] = replicas.to_dataset()
        if log_likelihood:
            beta, sigma = coefficient_draws(design, tree)
            values = _predictive.log_likelihood(beta, sigma, design.x, design.y, design.row_weights)
            tree["log_likelihood"] = _by_row(values, np.arange(design.n)).to_dataset()
        return tree

    def predictive_draws(
        self, draws: Any, new: Any = None, *, weights: Any = 1.0, seed: int | None = None
    ) -> "DataArray":
        """A new observation for each draw and each of the `new` rows, or of the fitted rows."""
        design = self._engines().design
        rows, (beta, sigma) = new_rows(design, new, weights), coefficient_draws(design, draws)
        values = _predictive.predictive_draws(beta, sigma, rows.x, rows.weights, fresh_seed(seed))
        return _by_row(values, rows.index[rows.complete].to_numpy())

    def pymc_model(self) -> Any:
        """The `pymc.Model`, to inspect, sample or extend."""
        return self._engines().recipe().build()


def _by_row(values: Any, rows: Any) -> "DataArray":
    import xarray as xr

    coords = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1]), "row": rows}
    return xr.DataArray(values, coords, name="y")
