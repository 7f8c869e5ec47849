"""What `Regression` and `Selection` share: draws of beta and sigma, and what follows from them."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from postodds._drawn import coefficient_draws
from postodds._question import Question
from postodds._warnings import keeps_warnings
from postodds.models import _predictive
from postodds.models._driver import fresh_seed
from postodds.models._engines import Engines
from postodds.problem._arguments import fraction, one_of
from postodds.problem._errors import InputError
from postodds.problem._new_rows import NewRows

if TYPE_CHECKING:
    from xarray import DataArray, DataTree


METHODS = ("auto", "exact", "gibbs")


class LinearQuestion[Result](Question):
    @keeps_warnings
    def exact(self, *, level: float = 0.95, progress: bool | None = None) -> Result:
        """The exact answer, with intervals at `level`. Too many models are refused at once."""
        return self._exact(fraction("level", level), progress)

    @keeps_warnings
    def summary(self, draws: Any, *, level: float = 0.95) -> Result:
        """The result as draws estimate it, with their convergence."""
        return self._summary(draws, fraction("level", level))

    @keeps_warnings
    def fit(self, method: str = "auto", *, level: float = 0.95, **plan: Any) -> Result:
        """The exact answer while that takes seconds, and else the Gibbs sampler's.

        `method` "exact" or "gibbs" forces either. `plan` is as in `sample`: `seed` and so on.
        """
        level = fraction("level", level)
        if self._is_exact(method):
            return self._exact(level, plan.get("progress"))
        return self._summary(self.sample("gibbs", **plan), level)

    def sample(
        self,
        engine: str = "gibbs",
        *,
        seed: int | None = None,
        n_draws: int | None = None,
        warmup: int = 1000,
        chains: int = 4,
        thin: int | None = None,
        predictive: bool = False,
        log_likelihood: bool = False,
        progress: bool | None = None,
        **options: Any,
    ) -> "DataTree":
        """Draw from the posterior with the "gibbs" or the "pymc" engine.

        The posterior group has `beta` (chain, draw, term) and `sigma`, and `included` where terms
        can leave. `n_draws` is the number kept from each chain; its default and `thin`'s
        are enough for a verdict. `predictive` and `log_likelihood` add the groups that ArviZ's
        predictive checks and LOO need, each of draws times rows. Ctrl-C returns what was drawn.

        Ridge and spike-and-slab take two more options. `update` is "block" or "single" for ridge,
        and "collapsed" or "textbook" for spike-and-slab. Beyond 200 columns a run keeps running
        summaries and the scalar chains, unless `keep_draws` is true.
        """
        engines = self._engines(**options)
        tree = engines.sample(engine, seed, n_draws, warmup, chains, thin, progress)
        if predictive:
            replicas = self.predictive_draws(tree, seed=int(tree.attrs["seed"]))
            tree["posterior_predictive"] = replicas.to_dataset()
        if log_likelihood:
            design, (beta, sigma) = engines.design, coefficient_draws(self._terms, tree)
            x = self._rows(None, None).x(slice(None))
            values = _predictive.log_likelihood(beta, sigma, x, design.y, design.row_weights)
            tree["log_likelihood"] = _by_row(values, np.arange(design.n)).to_dataset()
        return tree

    def predictive_draws(
        self, draws: Any, new: Any = None, *, weights: Any = None, seed: int | None = None
    ) -> "DataArray":
        """A new observation for each draw and each of the `new` rows, or of the fitted rows."""
        rows, (beta, sigma) = self._rows(new, weights), coefficient_draws(self._terms, draws)
        values = _predictive.predictive_draws(
            beta, sigma, rows.x(slice(None)), rows.weights, fresh_seed(seed)
        )
        places = np.arange(len(rows.index)) if new is None else rows.index[rows.complete].to_numpy()
        return _by_row(values, places)

    def pymc_model(self) -> Any:
        """The `pymc.Model`, to inspect, sample or extend."""
        return self._engines().recipe().build()

    def _is_exact(self, method: str) -> bool:
        return one_of("method", method, METHODS) == "exact" or (method == "auto" and self._is_quick)

    @property
    @abstractmethod
    def _is_quick(self) -> bool: ...

    @abstractmethod
    def _rows(self, new: Any, weights: Any) -> NewRows: ...

    @abstractmethod
    def _exact(self, level: float, progress: bool | None) -> Result: ...

    @abstractmethod
    def _summary(self, draws: Any, level: float) -> Result: ...

    @abstractmethod
    def _engines(self, **options: Any) -> Engines: ...


def refuse_options(options: dict[str, Any]) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        hint = " The number of draws is n_draws." * (given[0] == "draws")
        raise InputError(f"This sampler has no option {given[0]!r}.{hint}")


def _by_row(values: Any, rows: Any) -> "DataArray":
    import xarray as xr

    coords = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1]), "row": rows}
    return xr.DataArray(values, coords, name="y")
