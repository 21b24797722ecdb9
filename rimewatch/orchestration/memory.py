"""Have the allocators give back what a process no longer needs, so that an idle worker is a small one."""

import ctypes
import os
import sys

# Without a thread of its own, Polars' allocator frees nothing until it is next used.
POLARS_ALLOCATOR = "dirty_decay_ms:1000,muzzy_decay_ms:0,narenas:1,background_thread:true"


def set_polars_allocator() -> None:
    """Call this before Polars is imported."""
    if sys.platform == "linux":
        os.environ["_RJEM_MALLOC_CONF"] = POLARS_ALLOCATOR


def give_back_memory() -> None:
    """Trim the heap of the GNU C library, which NumPy uses."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
