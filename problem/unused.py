"""Warning of arguments that are valid, but have no effect on a call.

The call that the user made, in Python or on the command line, records which arguments were given
and how they were spelled. Code at any depth that passes over an argument says so with
`warn_unused`. The user hears of it once, and only if they gave that argument themselves.
"""

import functools
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from postodds.problem.arguments import true_or_false
from postodds.problem.errors import warn

# The user's spelling of each given argument, such as "--n-draws", by its name in Python.
_given: ContextVar[dict[str, str] | None] = ContextVar("given", default=None)


@contextmanager
def arguments_given(spellings: Mapping[str, str]) -> Iterator[None]:
    """Treat these arguments, and no others, as given by the user within the block."""
    token = _given.set(dict(spellings))
    try:
        yield
    finally:
        _given.reset(token)


def tracks_arguments[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Decorate a public function, to record which arguments it was given.

    None and the default count as left out, since wrappers pass those on. A call from within the
    package keeps the record of the user's own call. The values of switches are checked too, because
    Python would take the text "no" for true.
    """
    parameters = inspect.signature(function).parameters
    switches = [name for name in parameters if parameters[name].annotation in (bool, bool | None)]

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> R:
        values = dict(zip(parameters, args, strict=False)) | kwargs
        names = [name for name, value in values.items() if _is_set(value, parameters.get(name))]
        for name in names:
            if name in switches:
                true_or_false(name, values[name])
        is_inner_call = _given.get() is not None
        if is_inner_call:
            return function(*args, **kwargs)
        with arguments_given({name: name for name in names}):
            return function(*args, **kwargs)

    return run


def _is_set(value: object, parameter: inspect.Parameter | None) -> bool:
    """Return whether a value is neither None nor the parameter's default."""
    if value is None:
        return False
    is_scalar = isinstance(value, str | int | float)
    is_default = parameter is not None and is_scalar and value == parameter.default
    return not is_default


def given_among(names: Iterable[str]) -> list[str]:
    """Return those of the arguments that the user gave, as the user spelled them."""
    given = _given.get() or {}
    return [given[name] for name in names if name in given]


def note_given(name: str) -> None:
    """Record an argument that the user gave in an earlier call, such as a prior's constructor."""
    given = _given.get()
    if given is not None:
        given.setdefault(name, name)


def mark_used(names: Iterable[str]) -> None:
    """Record that one part of the call uses these arguments, so that no other part warns."""
    given = _given.get() or {}
    for name in names:
        given.pop(name, None)


def warn_unused(names: Iterable[str], circumstance: str) -> None:
    """Warn of any of the arguments that the user gave.

    `circumstance` ends the sentence, as in "fdr has no use without the spike-slab prior."
    """
    names = list(dict.fromkeys(names))
    spellings = given_among(names)
    mark_used(names)
    if len(spellings) == 1:
        warn(f"{spellings[0]} has no use {circumstance}.")
    elif spellings:
        warn(f"There is no use for {', '.join(spellings)} {circumstance}.")
