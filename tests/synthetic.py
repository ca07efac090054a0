"""Synthetic networks for tests, loaded through the real readers.

network = load_network(monitor, stations=6, first=date(1991, 1, 1), last=date(2020, 8, 12))
ingest(monitor, network.write_day(date(2020, 8, 13), tmp_path))
"""

import tempfile
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pyarrow as pa
from pyarrow import csv

from drought_ops._demo import files
from drought_ops._demo.generator import Generator
from drought_ops._demo.network import place_stations


@dataclass(frozen=True)
class Network:
    generator: Generator
    gaps: bool

    @property
    def stations(self):
        """The site table."""
        return self.generator.stations

    def weather(self, first, last):
        """The rows of `drought.weather_daily`, for any days, loaded or not."""
        return files.weather_table(self.stations, self.generator.years(first, last, gaps=self.gaps))

    def write_day(self, day, folder):
        """Write one day's native files under a folder, and return their paths."""
        weather = self.generator.years(day, day, gaps=self.gaps)
        return files.write_native(self.stations, weather, Path(folder) / str(day))


def make_network(stations=6, *, area="north", seed=0, gaps=True, dry_spells=()):
    """`area` is "haihe" (close together, mostly irrigated), "north" or "china"."""
    return Network(Generator(place_stations(stations, area), seed, dry_spells), gaps)


def load_network(
    monitor, stations=6, first=date(1991, 1, 1), last=date(2020, 8, 12), *, soil=False, **options
):
    """Load a site table and weather, and with `soil` the last year's soil moisture."""
    from drought_ops._pipeline.inputs.ingest import ingest

    network = make_network(stations, **options)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        paths = [files.write_sites(network.stations, folder / "sites.csv"), folder / "weather.csv"]
        table = pa.Table.from_pandas(network.weather(first, last), preserve_index=False)
        csv.write_csv(table.set_column(1, "date", table["date"].cast(pa.date32())), paths[1])
        if soil:
            since = max(first, date(last.year, 1, 1))
            paths.append(files.write_soil(network.generator, since, last, folder / "soil.csv"))
        assert not ingest(monitor, paths, units="physical").refused_files
    return network
