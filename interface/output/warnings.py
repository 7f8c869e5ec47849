"""Keeping each warning with the questions and results that it concerns."""

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from postodds.problem.arguments import listed
from postodds.problem.errors import WARNINGS, logged_warnings
from postodds.problem.unused import tracks_arguments

# A longer list holds numbers, not tables.
_MOST_TABLES = 100


def keeps_warnings[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Give the result the warnings that its arguments hold, and those issued in making it.

    On an `__init__`, the new question keeps them for its results. The function also
    `tracks_arguments`, so it can warn of unused ones.
    """
    tracked = tracks_arguments(function)

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> R:
        inherited = warnings_of([*args, *kwargs.values()])
        with logged_warnings() as issued:
            result: Any = tracked(*args, **kwargs)
        messages = tuple(dict.fromkeys([*inherited, *issued]))
        if function.__name__ == "__init__":
            vars(args[0])["_warnings"] = messages
        else:
            result = with_warnings(result, messages)
        return result  # type: ignore[no-any-return]

    return run


def with_warnings(result: Any, messages: Iterable[str]) -> Any:
    """The result itself if it has them all, which keeps what it has already computed."""
    joined = tuple(dict.fromkeys([*messages, *result.warnings]))
    return result if joined == result.warnings else replace(result, warnings=joined)


def warnings_of(sources: Iterable[object]) -> tuple[str, ...]:
    """Those of results and questions, and of the tables, draws and genotypes that were read."""
    found: list[str] = []
    for source in sources:
        if isinstance(source, list | tuple):
            found += warnings_of(source[:_MOST_TABLES])
            continue
        # A table's columns are attributes too, so only the instance's own are looked at.
        own = getattr(source, "__dict__", {})
        attrs = getattr(source, "attrs", None)
        found += own.get("warnings") or own.get("_warnings") or ()
        found += listed(attrs.get(WARNINGS)) if isinstance(attrs, Mapping) else ()
    return tuple(dict.fromkeys(found))
