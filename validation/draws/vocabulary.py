"""The names by which a family knows its variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Vocabulary:
    """`vectors` have their labels. An entry of the first may also go by its label alone.

    `parts` name some entries of a vector. `scales` map a name to one of our positive scalars, and
    to the power of it which gives that scalar. `scalars` are the other single numbers.
    """

    vectors: Mapping[str, Sequence[str]]
    parts: Mapping[str, tuple[str, Sequence[str]]] = field(default_factory=dict)
    scales: Mapping[str, tuple[str, float]] = field(default_factory=dict)
    scalars: Sequence[str] = ()

    @property
    def main(self) -> str:
        return next(iter(self.vectors), "")

    @property
    def terms(self) -> Sequence[str]:
        return self.vectors.get(self.main, ())

    @property
    def arrays(self) -> dict[str, tuple[str, Sequence[str]]]:
        """For each vector and each part, the vector and the labels that it fills."""
        return {name: (name, labels) for name, labels in self.vectors.items()} | {**self.parts}

    @property
    def names(self) -> list[str]:
        return [*self.arrays, *self.scales, *self.scalars]
