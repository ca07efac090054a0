"""Small input files, and what the readers make of them without a database."""

import pandas as pd
import pyarrow as pa

from drought_ops._feeds.files.source import Options, Source
from drought_ops._pipeline.inputs.kinds import blocks_of, recognise
from drought_ops._records import ELEMENTS, NO_VALUE, WeatherRows
from drought_ops._settings import Settings

NATIVE_CODES = {"PRE": 13011, "TEM": 12001, "PRS": 10004, "RHU": 13003, "WIN": 11002}


def write(folder, name, content):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def unzstd(path):
    with pa.input_stream(path, compression="zstd") as stream:
        return stream.read()


def native_name(element, month="201908"):
    return f"SURF_CLI_CHN_MUL_DAY-{element}-{NATIVE_CODES.get(element, 10000)}-{month}.TXT"


def native_line(
    day, values, flags=None, station="54511", place=(3948, 11628, 313), month=(2019, 8)
):
    head = f"{station}{place[0]:5}{place[1]:6}{place[2]:7}{month[0]:5}{month[1]:3}{day:3}"
    flags = flags or [0] * len(values)
    return head + "".join(f"{v:7}" for v in values) + "".join(f"{f:2}" for f in flags) + "\n"


def dly_line(element, values, station="CHM00054511", month="201908"):
    """Each value is a number, or a number and its three flags."""
    cells = [v if isinstance(v, tuple) else (v, "   ") for v in [*values, *[-9999] * 31][:31]]
    return f"{station}{month}{element}" + "".join(f"{v:5}{flags}" for v, flags in cells) + "\n"


def hourly_table(first, last, rain=0.5, station="54511"):
    """Rows for the UTC hours from `first` to `last`, in which TEM is the hour."""
    lines = [
        f"{station},{t.year},{t.month},{t.day},{t.hour},"
        f"{rain},{t.hour},{t.hour + 0.5},{t.hour - 0.5}\n"
        for t in pd.date_range(first, last, freq="h")
    ]
    return "Station_Id_C,Year,Mon,Day,Hour,PRE_1h,TEM,TEM_Max,TEM_Min\n" + "".join(lines)


def read(path, settings=None, **options):
    """Return a file's records, with weather in physical units, and its source."""
    source = Source(
        path, path.name, Options(**options), Settings(home=path.parent, **settings or {})
    )
    frames = [_as_frame(block) for _, block in blocks_of(recognise(source))]
    return pd.concat(frames or [pd.DataFrame()], ignore_index=True), source


def records(frame, *names):
    """Return plain tuples, with None for what is missing and dates as text."""
    frame = frame.assign(date=frame["date"].astype(str)) if "date" in frame else frame
    chosen = frame[list(names)].astype(object)
    return [tuple(row) for row in chosen.where(chosen.notna(), None).to_numpy()]


def _as_frame(block):
    if not isinstance(block, WeatherRows):
        return block
    values = {
        ELEMENTS[name].label: pd.Series(column).where(column != NO_VALUE) / 10
        for name, column in block.values.items()
    }
    ids = [block.station_ids[at] for at in block.station]
    return pd.DataFrame({"station_id": ids, "date": block.date, "flags": block.flags, **values})
