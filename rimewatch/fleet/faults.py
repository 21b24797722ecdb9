"""Keep a fault in an optional part from costing anything but that part."""

from collections.abc import Iterator, MutableMapping
from contextlib import contextmanager

from rimewatch.fleet.errors import RimewatchError

# Begins a note on a part that broke, as against one that stands aside.
FAILED = "failed, "
_LONGEST_CAUSE = 200


@contextmanager
def contained(faults: MutableMapping[str, str], part: str) -> Iterator[None]:
    """Note why a block failed under the name of its part, and go on after it.

    What the user must mend, such as a full disk or a damaged file, still fails the site.
    """
    try:
        yield
    except (RimewatchError, MemoryError):
        raise
    except BaseException as error:
        # A panic in Polars is no Exception, and neither is a request to stop, which must pass.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        cause = " ".join(str(error).replace(";", ",").split())[:_LONGEST_CAUSE]
        faults[part] = f"{FAILED}{type(error).__name__}: {cause}"
