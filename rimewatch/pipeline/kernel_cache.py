"""Give Numba a place for compiled code. With none, it refuses to import the models."""

import atexit
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path


@cache
def ensure_kernel_cache() -> None:
    """Numba tries NUMBA_CACHE_DIR, the package and the user's cache. Failing those, each run compiles."""
    package = Path(__file__).parents[1] / "models" / "__pycache__"
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    places = os.environ.get("NUMBA_CACHE_DIR"), package, Path(users) / "numba"
    if not any(place and _is_writable(Path(place)) for place in places):
        from numba.core import config

        os.environ["NUMBA_CACHE_DIR"] = scratch = tempfile.mkdtemp(prefix="rimewatch-")
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        config.reload_config()


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
