"""Speed, memory and disk use, each beside its yardstick in one run: `python -m benchmarks`."""
