"""What the problems of all linear models have."""

from typing import Protocol

from postodds.problem.design.design import Design


class LinearProblem(Protocol):
    """y is `beta` times some columns, plus errors. `terms` label the entries of `beta`."""

    @property
    def design(self) -> Design: ...

    @property
    def terms(self) -> tuple[str, ...]: ...
