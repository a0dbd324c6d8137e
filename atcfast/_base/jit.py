"""numba compilation, cached on disk where a folder is writable."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])

_LARGE = 1000  # numbers in one array


def jit(function: _Function) -> _Function:
    import numba

    try:
        return cast(_Function, numba.njit(cache=True, nogil=True)(function))
    except RuntimeError:  # numba found no writable cache folder
        return cast(_Function, numba.njit(nogil=True)(function))


def jit_if_large(function: _Function) -> _Function:
    """Starting numba takes most of a second, and a small grid's loops a millisecond without it."""
    compiled = functools.cache(lambda: jit(function))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        is_large = any(np.size(argument) > _LARGE for argument in arguments)
        return (compiled() if is_large else function)(*arguments)

    return cast(_Function, call)
