"""One new day from its files to its regions: `python -m benchmarks.one_day [FOLDER]`."""

import json
import sys
import time
from collections.abc import Callable

if __name__ == "__main__":
    start = time.perf_counter()
    from drought_ops._runtime import tune_memory

    tune_memory()  # As the command line does.
    from drought_ops._pipeline.indices.update import update
    from drought_ops._pipeline.inputs.ingest import ingest
    from drought_ops._pipeline.inputs.regions import update_regions
    from drought_ops._pipeline.monitor import Monitor, open_monitor
    from drought_ops._pipeline.products.events import detect_events
    from drought_ops._pipeline.products.regional import track_regional

    steps: dict[str, Callable[[Monitor], object]] = {
        "ingest": lambda monitor: ingest(monitor, sys.argv[1:]),
        "indices": update,
        "events": detect_events,
        "regions": update_regions,
        "regional": track_regional,
    }
    with open_monitor() as opened:
        seconds = {"start": time.perf_counter() - start}
        for name, step in steps.items():
            start = time.perf_counter()
            step(opened)
            seconds[name] = time.perf_counter() - start
    print(json.dumps(seconds))
