"""Have the allocators keep freed memory for a while.

Memory given back to the system must be faulted in again, which took a sixth of the time of a long history.
"""

import ctypes
import os

POLARS_ALLOCATOR = "dirty_decay_ms:3000,muzzy_decay_ms:0,narenas:1,background_thread:true"
# Options of the GNU C library's allocator, which NumPy uses.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """Call this before Polars is imported."""
    os.environ["_RJEM_MALLOC_CONF"] = POLARS_ALLOCATOR
    if option := getattr(ctypes.CDLL(None), "mallopt", None):
        option(_M_MMAP_THRESHOLD, 32 * 2**20)
        option(_M_TRIM_THRESHOLD, 256 * 2**20)


def give_back_memory() -> None:
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
