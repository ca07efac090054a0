"""Blocks of work spread over threads or processes, each with its own connection."""

import logging
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import repeat
from typing import TypeVar

from drought_ops._pipeline.monitor import Monitor
from drought_ops._runtime import track, tune_memory
from drought_ops._settings import Settings
from drought_ops._store.db.connection import connect, database_url

Block = TypeVar("Block")
Result = TypeVar("Result")

# Starting a process costs as much as several blocks, and a day's work is a dozen.
_WORTH_PROCESSES = 16
_MOST_THREADS = 3  # They share one interpreter, and overlap only its waits for the database.
_worker = threading.local()


def map_blocks(
    monitor: Monitor,
    work: Callable[[Monitor, Block], Result],
    blocks: Sequence[Block],
    description: str,
    *,
    processes_from: int = _WORTH_PROCESSES,
) -> list[Result]:
    """Return `work` of each block, in order. `work` must be importable, or a partial of such."""
    results = _results(monitor, work, blocks, processes_from)
    return list(track(results, description, len(blocks)))


def _results(
    monitor: Monitor,
    work: Callable[[Monitor, Block], Result],
    blocks: Sequence[Block],
    processes_from: int,
) -> Iterator[Result]:
    threads = min(monitor.settings.workers, len(blocks), _MOST_THREADS)
    if threads <= 1:
        yield from (work(monitor, block) for block in blocks)
        return
    # A Celery worker is a daemon, and may have no children.
    if len(blocks) < processes_from or multiprocessing.current_process().daemon:
        with ThreadPoolExecutor(threads) as shared:
            yield from shared.map(work, repeat(monitor), blocks)
        return
    context = multiprocessing.get_context("spawn")
    settings = monitor.settings
    with ProcessPoolExecutor(settings.workers, context, _start_worker, (settings,)) as pool:
        yield from pool.map(_in_worker, repeat(work), blocks)


def _start_worker(settings: Settings) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    # The parent reports a failure. Without a handler, libraries would print theirs as well.
    logging.getLogger("sqlalchemy").addHandler(logging.NullHandler())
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
