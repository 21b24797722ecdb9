"""Compile plain loops with Numba, which is imported only when the first of them is called.

Numba keeps the machine code until the function's own file changes. So such a function may use no constant
or function from another of our files: it would go on with the old one after an upgrade.
"""

import operator
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

from numpy.typing import NDArray

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile a function of arrays, `int` and `float`. It must not change its arguments."""
    # Each new combination of types or layouts would be compiled anew.
    plain = [kind if kind in (int, float) else _in_one_piece for kind in function.__annotations__.values()]

    @cache
    def kernel() -> Callable[..., Any]:
        from numba import njit

        return njit(cache=True, error_model="numpy", boundscheck=True)(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return kernel()(*map(operator.call, plain, arguments))

    return cast("_Function", call)


def _in_one_piece(array: NDArray[Any]) -> NDArray[Any]:
    return array if array.flags.carray else array.copy()
