"""What the problems of all linear models have. A "problem" is the checked data with a prior."""

from typing import Any, Protocol

from postodds.problem.design.design import Design
from postodds.problem.design.new_rows import NewRows
from postodds.problem.parameters import Problem


class LinearProblem(Problem, Protocol):
    """A problem in which y is some columns times `beta`, plus normal errors.

    `terms` label the entries of `beta`. `new_rows` codes a table as the design's rows were coded,
    for prediction.
    """

    @property
    def design(self) -> Design: ...

    @property
    def terms(self) -> tuple[str, ...]: ...

    def new_rows(self, new: Any, weights: Any) -> NewRows: ...
