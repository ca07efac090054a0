"""Keeping the database's copy of the declared crops, croppings and indices current."""

import hashlib
import json
from typing import Any

from sqlalchemy import Connection, Engine

from drought_ops._settings.croppings import CropSettings
from drought_ops._settings.event_indices import BASES, EVENT_INDICES
from drought_ops._store.db.connection import execute, rows, scalar
from drought_ops.science._crops import provinces_of

_NAMES = {"name_zh", "name_en"}


def adopt(engine: Engine, settings: CropSettings) -> None:
    """Store the declarations if they changed. A login that only reads leaves them as they are."""
    declared = json.dumps(_declared(settings))
    digest = hashlib.sha256(declared.encode()).hexdigest()
    may_write = """
        SELECT has_table_privilege(oid, 'UPDATE') AND NOT current_setting(%(setting)s)::boolean
        FROM pg_class WHERE relname = 'declaration' AND relnamespace = 'drought_store'::regnamespace
    """
    with engine.begin() as conn:
        if not scalar(conn, may_write, setting="transaction_read_only"):
            return
        if scalar(conn, "SELECT digest FROM drought_store.declaration") != digest:
            sql = "CALL drought_store.adopt_declarations(%(declared)s, %(digest)s)"
            execute(conn, sql, declared=declared, digest=digest)


def read_codes(conn: Connection, table: str) -> dict[str, int]:
    """Return the code that stored days have for each crop, or for each stage."""
    return dict(rows(conn, f"SELECT {table}, code FROM drought_store.{table}"))


def _declared(settings: CropSettings) -> dict[str, Any]:
    return {
        "crops": [
            {"crop": name, "harvest_year_shift_days": crop.harvest_year_shift_days}
            | crop.model_dump(include=_NAMES | {"emergence", "maturity", "source", "is_confirmed"})
            for name, crop in settings.crops.items()
        ],
        "stages": [
            {"stage": name} | stage.model_dump(include=_NAMES)
            for name, stage in settings.stages.items()
        ],
        "bases": [{"basis": name, "code": basis.code} for name, basis in BASES.items()],
        "croppings": [
            {
                "cropping": name,
                "rain_fed_index": settings.season_index(name, is_rain_fed=True),
                "irrigated_index": settings.season_index(name, is_rain_fed=False),
            }
            | _of_its_crops(settings, cropping.crops)
            | cropping.model_dump(include=_NAMES | {"crops"})
            for name, cropping in settings.croppings.items()
        ],
        "indices": [
            {"index_name": name, "place": place, "step": index.step}
            | index.model_dump(include=_NAMES)
            for place, (name, index) in enumerate(EVENT_INDICES.items())
        ],
        "province_croppings": settings.province_croppings,
    }


def _of_its_crops(settings: CropSettings, names: tuple[str, ...]) -> dict[str, Any]:
    crops = {name: settings.crops[name] for name in names}
    return {
        "has_paddy": any(crop.pond_mm for crop in crops.values()),
        "calendar_provinces": [place for one in crops.items() for place in provinces_of(*one)],
        "user_provinces": " ".join(key for c in crops.values() for key in c.provinces).split(),
    }
