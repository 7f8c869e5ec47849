"""Samplers with known mistakes, for teaching and for trying a check."""

from typing import TYPE_CHECKING

import pandas as pd

from postodds._question import Question
from postodds.problem._errors import InputError

if TYPE_CHECKING:
    from xarray import DataTree


def list_faults() -> pd.DataFrame:
    """The faults that `sample_broken` knows: each one's `family` of models and `description`."""
    from postodds.models._broken import TEXTBOOKS

    rows = [(k, family, v) for family, book in TEXTBOOKS.items() for k, v in book.faults.items()]
    return pd.DataFrame(rows, columns=["fault", "family", "description"]).set_index("fault")


def sample_broken(
    question: Question,
    fault: str | None,
    *,
    seed: int | None = None,
    n_draws: int | None = None,
    warmup: int = 1000,
    chains: int = 4,
    thin: int | None = None,
    progress: bool | None = None,
) -> "DataTree":
    """Like `question.sample`, from a textbook Gibbs sampler with one of `list_faults`' mistakes.

    With `fault=None` it is that sampler as it should be. How much a fault matters depends on the
    data and the prior: some change nothing, and some make the chain run away.
    """
    from postodds.models._broken import broken_engines

    if not isinstance(question, Question):
        raise InputError(
            f"Give a SignTest, a Regression or a Selection; got {type(question).__name__}."
        )
    engines = broken_engines(question._posed, fault)
    return engines.sample("gibbs", seed, n_draws, warmup, chains, thin, progress)
