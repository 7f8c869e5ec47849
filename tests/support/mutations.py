"""Putting a mistake into the package's own source, for the length of a test."""

import importlib
import inspect
from functools import cached_property
from types import CodeType


def mutate(monkeypatch, module_name, right, wrong):
    """Replace the text `right`, in a plain Python function, wherever that has been imported."""
    module = importlib.import_module(f"postodds.{module_name}")
    source = inspect.getsource(module)
    assert source.count(right) == 1, f"{right!r} must stand once in {module_name}"
    before, after = (
        dict(_functions(compile(text, module.__file__, "exec")))
        for text in (source, source.replace(right, wrong))
    )
    (name,) = [name for name in before if before[name] != after[name]]
    function = module
    for part in name.split("."):
        function = vars(function)[part]
    if isinstance(function, property | cached_property):
        function = getattr(function, "fget", None) or function.func
    monkeypatch.setattr(function, "__code__", after[name])


def _functions(code):
    for inner in code.co_consts:
        if isinstance(inner, CodeType) and inner.co_flags & inspect.CO_NEWLOCALS:
            yield inner.co_qualname, inner
        elif isinstance(inner, CodeType):
            yield from _functions(inner)
