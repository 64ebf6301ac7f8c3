"""numba's compiler, with the settings that every kernel uses."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., object])


def entry(function: _Function) -> _Function:
    try:
        return cast(_Function, njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # no folder can be written, so it is compiled anew at every start
        return cast(_Function, njit(error_model="numpy")(function))


def helper(function: _Function) -> _Function:
    """For compiled callers only: leaving out the Python wrappers shortens compiling."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, njit(error_model="numpy", forceinline=True, **options)(function))
