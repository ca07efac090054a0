"""How a long run behaves in its process: its use of memory, and its progress bars."""

import atexit
import ctypes
import gc
import sys
from collections.abc import Iterable
from functools import cache
from typing import TypeVar

T = TypeVar("T")
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


@cache
def tune_memory() -> None:
    """Have glibc reuse freed arrays, instead of handing their pages back each time."""
    # A block makes many small objects and no cycles; each full collection walks all of Numba.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)  # Else the last collections take half a second, to no purpose.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 512 << 20)
        mallopt(_ARENA_MAX, 1)


def track(items: Iterable[T], description: str, total: int | None = None) -> Iterable[T]:
    """Return the items, behind a progress bar if there is a terminal."""
    if not sys.stderr.isatty():
        return items
    from rich import progress
    from rich.console import Console

    return progress.track(items, description, total, console=Console(stderr=True), transient=True)
