"""One new day from its files to its regions: `python -m benchmarks.one_day [FOLDER]`."""

import json
import sys
import time
from collections.abc import Callable

if __name__ == "__main__":
    start = time.perf_counter()
    from drought_ops._pipeline.events import detect_events
    from drought_ops._pipeline.ingest import ingest
    from drought_ops._pipeline.monitor import Monitor, open_monitor
    from drought_ops._pipeline.regions import update_regions
    from drought_ops._pipeline.update import update

    steps: dict[str, Callable[[Monitor], object]] = {
        "ingest": lambda monitor: ingest(monitor, sys.argv[1:]),
        "indices": update,
        "events": detect_events,
        "regions": update_regions,
    }
    with open_monitor() as opened:
        seconds = {"start": time.perf_counter() - start}
        for name, step in steps.items():
            start = time.perf_counter()
            step(opened)
            seconds[name] = time.perf_counter() - start
    print(json.dumps(seconds))
