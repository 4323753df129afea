"""How kernels are compiled and cached.

Kernels cannot allocate or return arrays: the caller passes in outputs and scratch space.
"""

import hashlib
import inspect
import re
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])

_SUMMING = {"contract", "reassoc", "nsz"}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    return _compile(function, {"contract"})


def summing_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered, which lets them use vector lanes."""
    return _compile(function, _SUMMING)


def inlined_kernel(function: Function) -> Function:
    """As `kernel`, but copied into every caller. A call in a loop keeps it from lanes."""
    return _compile(function, {"contract"}, forceinline=True)


def generic_kernel(function: Function) -> Function:
    """As `kernel`, for one that calls a `method`. It is kept on disk only inside its callers."""
    return _compile(function, {"contract"}, cache=False)


def method(name: str, inline: bool = True) -> Callable[..., Any]:
    """The kernel of this name in the module that defines the class of its first argument.

    Inside a kernel the choice is made when compiling, and the chosen body may be inlined.
    """

    def either(first: Any, *rest: Any) -> Any:
        return getattr(inspect.getmodule(type(first)), name)(first, *rest)

    options = {"fastmath": _SUMMING, "error_model": "numpy", "_nrt": False, "forceinline": True}

    @overload(either, jit_options=options, strict=False)
    def choose(first: Any, *rest: Any) -> Any:
        own = getattr(inspect.getmodule(first.instance_class), name)
        return own.py_func if inline else lambda first, *rest: own(first, *rest)

    return either


def _compile(function: Function, fastmath: set[str], **options: Any) -> Function:
    # Numba names a cache file after the function and checks only that function's own source
    # file, so an edit to a kernel that it calls would leave stale code in use.
    function.__qualname__ += "_" + _source_digest(function.__module__)
    options |= {"fastmath": fastmath, "error_model": "numpy", "no_cfunc_wrapper": True}
    cache = options.pop("cache", True)
    options["_nrt"] = False  # No reference counting, which would cost more than a random draw.
    try:
        compiled = numba.njit(function, cache=cache, nogil=True, **options)
    except RuntimeError:  # No folder is writable: compile in each process instead.
        compiled = numba.njit(function, nogil=True, **options)
    return cast(Function, compiled)


@cache
def _source_digest(module_name: str) -> str:
    """Hash a module's source with that of the package's modules that it imports from."""
    module = sys.modules[module_name]
    origins = {
        value.__name__ if inspect.ismodule(value) else str(getattr(value, "__module__", ""))
        for value in vars(module).values()
    }
    # No kernel reaches into the data layer, so an edit there need compile nothing again.
    imported = sorted(o for o in origins - {module_name} if re.match(r"bayeslca\.(?!data\.)", o))
    # Two versions of Numba that share a folder would load each other's machine code.
    text = numba.__version__ + inspect.getsource(module) + "".join(map(_source_digest, imported))
    return hashlib.sha256(text.encode()).hexdigest()[:8]
