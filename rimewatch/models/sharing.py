"""How a piece of work, such as one large site, is shared out over several processes."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple


class Sharing(NamedTuple):
    """`map` is like the built-in one, and can work on as many items at once as there are `parts`."""

    parts: int
    map: Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


UNSHARED = Sharing(1, map)
