"""Compile plain loops with Numba, which is imported only when the first of them is called.

Numba keeps the machine code until the function's own file changes. So such a function may use no constant
or function from another of our files: it would go on with the old one after an upgrade.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Each new combination of types is compiled anew, and no index is checked."""

    @cache
    def kernel() -> Callable[..., Any]:
        from numba import njit

        return njit(cache=True, error_model="numpy")(function)

    return cast("_Function", wraps(function)(lambda *arguments: kernel()(*arguments)))
