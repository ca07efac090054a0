"""Blocks of work spread over processes, each with its own connection."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from typing import TypeVar

from drought_ops._memory import tune_memory
from drought_ops._pipeline.monitor import Monitor
from drought_ops._progress import track
from drought_ops._settings import Settings
from drought_ops._store.connection import connect, database_url

Block = TypeVar("Block")
Result = TypeVar("Result")

_WORTH_PROCESSES = 3  # Starting a process costs about as much as one block.
_worker = threading.local()


def map_blocks(
    monitor: Monitor,
    work: Callable[[Monitor, Block], Result],
    blocks: Sequence[Block],
    description: str,
) -> list[Result]:
    """Return `work` of each block, in order. `work` must be importable, or a partial of such."""
    return list(track(_results(monitor, work, blocks), description, len(blocks)))


def _results(
    monitor: Monitor, work: Callable[[Monitor, Block], Result], blocks: Sequence[Block]
) -> Iterator[Result]:
    # A Celery worker is a daemon, and may have no children.
    alone = monitor.settings.workers == 1 or multiprocessing.current_process().daemon
    if alone or len(blocks) < _WORTH_PROCESSES:
        yield from (work(monitor, block) for block in blocks)
        return
    context = multiprocessing.get_context("spawn")
    settings = monitor.settings
    with ProcessPoolExecutor(settings.workers, context, _start_worker, (settings,)) as pool:
        yield from pool.map(_in_worker, repeat(work), blocks)


def _start_worker(settings: Settings) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    tune_memory()
    # One connection serves all blocks: a new one must first learn of every partition.
    _worker.monitor = Monitor(settings, connect(database_url(settings)))


def _in_worker(work: Callable[[Monitor, Block], Result], block: Block) -> Result:
    return work(_worker.monitor, block)


def _end_with_parent() -> None:
    """A pool's workers would otherwise wait for ever after their parent is killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
