"""The lines that time new days: beside the last release, on a longer archive, with more stations.

The two sides of a ratio take their days in turn, since a shared machine's speed drifts.
"""

import json
from collections.abc import Iterator, Sequence
from datetime import date, timedelta

from benchmarks import archives, web, young_network
from benchmarks.measure import Cost
from benchmarks.network import LAST_DAY, Network
from benchmarks.released import RELEASE
from benchmarks.report import Row, duration
from drought_ops._store.db.connection import scalar
from drought_ops.science._calendar import week_start

_DAY = timedelta(days=1)
_Pair = tuple[Cost, Cost]


def against_release(ours: Network, released: Network, days: int) -> Iterator[Row]:
    def in_turn(day: date) -> _Pair:
        for network in (ours, released):
            network.catch_up(day - _DAY)
        return ours.next_day(), released.next_day()

    month_end = LAST_DAY.replace(month=LAST_DAY.month + 1, day=1) - _DAY
    for name, dates in (
        ("An ordinary new day", [LAST_DAY + n * _DAY for n in range(1, days + 1)]),
        ("A day that ends a week", [LAST_DAY + 7 * _DAY, LAST_DAY + 14 * _DAY]),
        ("A day that ends a month", [month_end]),
    ):
        now, then = medians([in_turn(day) for day in dates])
        ratio = now.seconds / then.seconds
        yield Row(
            name,
            by_step(now),
            f"{RELEASE} {by_step(then)}: {ratio:.2f} times",
            {"at most 1.3 times": ratio <= 1.3, "under 1 GB": now.is_under(1)},
            now,
        )
        if dates[0] == LAST_DAY + _DAY:
            yield _regional_share(ours, now)


def _regional_share(network: Network, day: Cost) -> Row:
    """The daily run goes on to the outlook, the alerts and the daily brief."""
    added, rest = steps(day)["regional"], network.command("run")
    others_s = day.seconds - added
    whole_s = others_s + rest.seconds - steps(day)["start"]
    return Row(
        "Of that day, regional processes and patches",
        duration(added),
        f"{added / others_s:.0%} of those other steps; "
        f"{added / whole_s:.0%} of the whole daily run, which takes {duration(whole_s)}",
        {"under a tenth of the run": added < whole_s / 10},
    )


def against_shorter(network: Network, days: int) -> Iterator[Row]:
    """This leaves the network 70 years long."""
    with network.copied() as shorter:
        archives.shorten(shorter, LAST_DAY.year - 24)
        archives.lengthen(network, LAST_DAY.year - 69)
        for name, (long, short) in _week(days, network, shorter).items():
            ratio = long.seconds / short.seconds
            yield Row(
                f"{name} on 70 years",
                by_step(long),
                f"on 25 years {duration(short.seconds)}: {ratio:.2f} times",
                {"at most 1.15 times": ratio <= 1.15},
                long,
            )


def with_young_stations(network: Network, days: int) -> Iterator[Row]:
    long = network.count
    with network.copied() as mixed:
        fitting = young_network.add(mixed, 1)
        with mixed.sql() as conn:
            sql = """SELECT avg(length(parameters))::float8 FROM drought_store.current_calibration
                     JOIN drought_store.loan USING (station_key) WHERE rank = 1"""
            fit_kb = scalar(conn, sql) / 1000
        work = f"Fitting {long:,} young stations, with their first indices"
        yield Row(work, f"{duration(fitting.seconds)}; a fit has {fit_kb:.0f} kB", cost=fitting)

        _grow(mixed, 8)
        for name, (both, alone) in _week(days, mixed, network).items():
            ratio = both.seconds / alone.seconds
            yield Row(
                f"{name}, {long:,} long and {mixed.count - long:,} young stations",
                by_step(both),
                f"the long alone {duration(alone.seconds)}: {ratio:.1f} times",
                {"at most 11 times": ratio <= 11, "under 2 GB": both.is_under(2)},
                both,
            )
        yield web.large_map(mixed)

        _grow(mixed, 15)
        for name, (cost,) in _week(1, mixed).items():
            work = f"{name}, {mixed.count:,} stations of which {mixed.count - long:,} are young"
            yield Row(work, by_step(cost), "", {"under 4 GB": cost.is_under(4)}, cost)


def steps(cost: Cost) -> dict[str, float]:
    return dict(json.loads(cost.output.splitlines()[-1]))


def by_step(cost: Cost) -> str:
    return f"{duration(cost.seconds)} ({', '.join(f'{k} {v:.1f}' for k, v in steps(cost).items())})"


def _grow(network: Network, rounds: int) -> None:
    young_network.add(network, rounds)
    network.python("-m", "benchmarks.one_day")
    network.settle()


def _week(days: int, *networks: Network) -> dict[str, list[Cost]]:
    """Time the last days of the next week that has room for them and ends no month."""
    last = max(network.day for network in networks) + (days + 1) * _DAY
    while week_start(last + _DAY) != last + _DAY or (last + _DAY).day <= days + 1:
        last += _DAY
    for network in networks:
        network.catch_up(last - (days + 1) * _DAY)
    timed = [[network.next_day() for network in networks] for _ in range(days + 1)]
    return {"An ordinary day": medians(timed[:-1]), "A day that ends a week": timed[-1]}


def medians(rounds: Sequence[Sequence[Cost]]) -> list[Cost]:
    """Of an even number, each side takes the slower of the middle two."""
    sides = zip(*rounds, strict=True)
    return [sorted(side, key=lambda cost: cost.seconds)[len(side) // 2] for side in sides]
