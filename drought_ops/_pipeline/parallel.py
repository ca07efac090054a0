"""Blocks of work spread over processes, each with its own connection."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from typing import TypeVar

from drought_ops._pipeline.monitor import Monitor, open_monitor
from drought_ops._progress import track
from drought_ops._settings import Settings

Block = TypeVar("Block")
Result = TypeVar("Result")

_WORTH_PROCESSES = 3  # Starting a process costs about as much as one block.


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
    with ProcessPoolExecutor(monitor.settings.workers, context, _end_with_parent) as pool:
        yield from pool.map(_in_worker, repeat(monitor.settings), repeat(work), blocks)


def _in_worker(
    settings: Settings, work: Callable[[Monitor, Block], Result], block: Block
) -> Result:
    with open_monitor(settings) as monitor:
        return work(monitor, block)


def _end_with_parent() -> None:
    """A pool's workers would otherwise wait for ever after their parent is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
