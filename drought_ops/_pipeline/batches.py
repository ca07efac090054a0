"""Batches of stations: of bounded size, side by side, and never stopped by one bad station."""

import logging
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from itertools import repeat
from typing import Protocol, TypeVar

from drought_ops._errors import DroughtOpsError
from drought_ops._pipeline.monitor import Monitor, describe, is_outage
from drought_ops._runtime import track, tune_memory
from drought_ops._settings import Settings
from drought_ops._store.db.connection import connect, database_url

Item = TypeVar("Item")

STATION_YEARS = 700  # A batch of this size takes about 150 MB.
_MOST_BLOCKS = 1000  # Airflow maps a task over 1,024 items at most.
_FAILURES_SHOWN = 5


Result = TypeVar("Result")
# Starting a process costs as much as several blocks, and a day's work is a dozen.
_WORTH_PROCESSES = 16
_MOST_THREADS = 3  # They share one interpreter, and overlap only its waits for the database.
_worker = threading.local()


class _HasStationId(Protocol):
    @property
    def station_id(self) -> str: ...


_Station = TypeVar("_Station", bound=_HasStationId)


def in_batches(sized: Iterable[tuple[Item, int]], budget: int = STATION_YEARS) -> list[list[Item]]:
    """Cut items, each with its size, into batches that stay within the budget when padded."""
    batches: list[list[Item]] = []
    largest = 0
    for item, size in sized:
        if not batches or (len(batches[-1]) + 1) * max(largest, size) > budget:
            batches.append([])
            largest = 0
        batches[-1].append(item)
        largest = max(largest, size)
    return batches


def few_enough(blocks: list[list[Item]]) -> list[list[Item]]:
    """Join neighbouring blocks until Airflow can map over them."""
    step = -(-len(blocks) // _MOST_BLOCKS) or 1
    return [
        [item for block in blocks[start : start + step] for item in block]
        for start in range(0, len(blocks), step)
    ]


def isolating(work: Callable[[Sequence[Item]], object], items: Sequence[Item]) -> dict[Item, str]:
    """Do the work, halving a batch that fails, and return the cause for each item that does."""
    try:
        work(items)
    except Exception as error:
        if is_outage(error):
            raise
        if len(items) == 1:
            return {items[0]: describe(error)}
        half = len(items) // 2
        return isolating(work, items[:half]) | isolating(work, items[half:])
    return {}


def raise_for(step: str, causes: Mapping[str, str]) -> None:
    """Raise one error for the stations that failed, given the cause by station id."""
    if failures := [f"{station_id}: {cause}" for station_id, cause in causes.items()]:
        more = len(failures) - _FAILURES_SHOWN
        shown = "\n".join(failures[:_FAILURES_SHOWN]) + (f"\nand {more} more" if more > 0 else "")
        raise DroughtOpsError(
            f"{step} failed for {len(failures)} station(s); the rest are done.\n{shown}"
        )


def map_blocks(
    monitor: Monitor,
    work: Callable[[Monitor, Item], Result],
    blocks: Sequence[Item],
    description: str,
    *,
    processes_from: int = _WORTH_PROCESSES,
) -> list[Result]:
    """Return `work` of each block, in order. `work` must be importable, or a partial of such."""
    results = _results(monitor, work, blocks, processes_from)
    return list(track(results, description, len(blocks)))


def map_stations(
    monitor: Monitor,
    work: Callable[[Monitor, Sequence[_Station]], None],
    blocks: Sequence[Sequence[_Station]],
    description: str,
) -> dict[str, str]:
    """Do the work on each block, and return the cause for each station that fails, by its id."""
    found = map_blocks(monitor, partial(_isolated, work), blocks, description)
    return {one.station_id: cause for failed in found for one, cause in failed.items()}


def _isolated(
    work: Callable[[Monitor, Sequence[Item]], None], monitor: Monitor, block: Sequence[Item]
) -> dict[Item, str]:
    return isolating(partial(work, monitor), block)


def _results(
    monitor: Monitor,
    work: Callable[[Monitor, Item], Result],
    blocks: Sequence[Item],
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


def _in_worker(work: Callable[[Monitor, Item], Result], block: Item) -> Result:
    return work(_worker.monitor, block)


def _end_with_parent() -> None:
    """End this worker with its parent, for whom it would otherwise wait for ever."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
