"""Gridded weather as a kind of input. A station has one source, and a gauge is one too."""

from drought_ops._feeds.formats import open_meteo, power, town_forecast
from drought_ops._pipeline.inputs.forecasts import store_forecasts, withdraw_forecasts
from drought_ops._pipeline.inputs.kind import Kind, Load
from drought_ops._records import GHCN_RANK
from drought_ops._store.inputs import gridded


def _rewind(load: Load) -> None:
    gridded.rewind(load.conn, load.file_key)


# With the lowest rank, a reply's position counts only where no list gives one.
KINDS = (
    Kind(
        "town_forecast",
        town_forecast.read_town_forecast,
        store_forecasts,
        withdraw_forecasts,
        sniff=town_forecast.is_town_forecast,
    ),
    Kind(
        open_meteo.FORECAST,
        open_meteo.read_forecast,
        store_forecasts,
        withdraw_forecasts,
        sniff=open_meteo.is_forecast,
    ),
    Kind(
        open_meteo.HISTORY,
        open_meteo.read_history,
        withdraw=_rewind,
        sniff=open_meteo.is_history,
        rank=GHCN_RANK,
    ),
    Kind("power", power.read_power, withdraw=_rewind, sniff=power.is_power, rank=GHCN_RANK),
)
