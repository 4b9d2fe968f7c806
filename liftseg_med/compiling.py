"""Compiling loops with numba."""

from collections.abc import Callable
from typing import Any

import numba

Function = Callable[..., Any]


def compiler(**options: Any) -> Callable[[Function], Function]:
    """A decorator that compiles once an installation, with these options of `numba.njit`."""

    def compiled(function: Function) -> Function:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # no cache folder is writable, so each process compiles
            return numba.njit(**options)(function)

    return compiled
