"""Decorators that compile a function with numba, and cache the result on disk.

Such a function is called a kernel. Every kernel is compiled at its first call, releases the GIL,
and divides by zero as NumPy does, without an exception. The decorators differ as follows.

    decorator                    may allocate     may reorder sums    merged into its callers
    compiled                     yes              no                  no
    compiled_simd                yes              yes                 no
    compiled_no_alloc            no               yes                 no
    compiled_no_alloc_in_order   no               no                  no
    compiled_inline              no               yes                 yes, as machine code
    compiled_into_callers        as its caller    as its caller       yes, as source

Among numba's options, `_nrt` turns on its runtime, which allocates arrays and counts references to
them. The `fastmath` flag "reassoc" allows reordering, and "contract" allows a multiplication and an
addition to be fused.
"""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, cast

from postodds.problem.runtime.cache_key import source_digest


def compiled[F: Callable[..., Any]](function: F) -> F:
    """Compile a kernel that may allocate arrays, and does its arithmetic as written."""
    return _compile(function, _nrt=True)


def compiled_simd[F: Callable[..., Any]](function: F) -> F:
    """Compile a kernel with leave to reorder sums, which vector instructions need."""
    return _compile(function, fastmath={"reassoc", "contract"}, _nrt=True)


def compiled_no_alloc[F: Callable[..., Any]](function: F) -> F:
    """Compile like `compiled_simd`, for a kernel that allocates nothing.

    numba otherwise counts references at each call, to every array in a named tuple that is passed.
    That is slow, since the counts must be safe between threads.
    """
    return _compile(function, fastmath={"reassoc", "contract"}, _nrt=False)


def compiled_no_alloc_in_order[F: Callable[..., Any]](function: F) -> F:
    """Compile like `compiled_no_alloc`, for arithmetic whose digits depend on its order."""
    return _compile(function, fastmath={"contract"}, _nrt=False)


def compiled_inline[F: Callable[..., Any]](function: F) -> F:
    """Compile like `compiled_no_alloc`, and merge the code into each caller to spare the call."""
    return _compile(function, fastmath={"reassoc", "contract"}, _nrt=False, forceinline=True)


def compiled_into_callers[F: Callable[..., Any]](function: F) -> F:
    """Merge a kernel's source into each caller.

    Use it for a kernel that returns a view of an array, or that has only one caller.
    """
    return _compile(function, inline="always")


def _compile[F: Callable[..., Any]](function: F, **options: object) -> F:
    return cast(F, _Kernel(function, options | {"nogil": True, "error_model": "numpy"}))


class _Kernel:
    """A stand-in for numba's compiled function, so that numba is imported only at the first use.

    numba is slow to import. It calls a compiled function a dispatcher, and a kernel has up to two.
    Calls from Python go to one that is cached on disk. Other kernels can call this object too,
    since numba finds what it needs through the attributes. They get a dispatcher that Python can't
    call and that has no file of its own, which halves the compiling.
    """

    _lock = threading.Lock()

    def __init__(self, function: Callable[..., Any], options: dict[str, object]) -> None:
        # numba looks for these two attributes under these names.
        self.py_func = function
        self.targetoptions = options
        self.__doc__ = function.__doc__
        # The key says whether the dispatcher is the one for Python.
        self._dispatchers: dict[bool, Any] = {}

    def __call__(self, *args: Any) -> Any:
        dispatcher = self._dispatchers.get(True) or self._dispatcher(for_python=True)
        return dispatcher(*args)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__name__":
            raise AttributeError(name)
        return getattr(self._dispatcher(for_python=False), name)

    def _dispatcher(self, for_python: bool) -> Any:
        """Return the dispatcher for Python or the one for other kernels, making it if need be."""
        import numba

        with self._lock:
            if for_python not in self._dispatchers:
                function = self.py_func
                if not self._dispatchers:
                    # numba names the cached file after this, so changed source gets a new file.
                    function.__qualname__ += f"_{source_digest(function.__module__)}"
                wrappers = {"no_cfunc_wrapper": True, "no_cpython_wrapper": not for_python}
                make = partial(numba.njit, function, **self.targetoptions, **wrappers)
                try:
                    self._dispatchers[for_python] = make(cache=for_python)
                except RuntimeError:  # Neither the install folder nor the user's cache is writable.
                    self._dispatchers[for_python] = make()
        return self._dispatchers[for_python]


@compiled_inline
def natural(index: int) -> int:
    """Return an index unchanged, in a form that shows the compiler that it isn't negative.

    The compiler then drops the code that counts a negative index from the end of an array. The
    index must be below 2^31.
    """
    return index & 0x7FFFFFFF
