"""Named arrays of one station as bytes: a single record in NumPy's self-describing .npy format."""

import io
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Shapes = Mapping[str, tuple[int, ...]]


def pack(arrays: Mapping[str, NDArray[Any]], station: int) -> bytes:
    """Return one station's row of each array, in single precision."""
    record = np.zeros((), [(name, "<f4", array.shape[1:]) for name, array in arrays.items()])
    for name, array in arrays.items():
        record[name] = array[station]
    stream = io.BytesIO()
    np.save(stream, record, allow_pickle=False)
    return stream.getvalue()


def unpack(packed: Sequence[bytes | None], shapes: Shapes) -> dict[str, NDArray[np.float64]]:
    """Return the named arrays with a row for each station; NaN where a station has none."""
    arrays = {name: np.full((len(packed), *shape), np.nan) for name, shape in shapes.items()}
    for station, content in enumerate(packed):
        if content:
            start = 10 + int.from_bytes(content[8:10], "little")
            record = np.frombuffer(content, _dtype(bytes(content[:start])), offset=start)
            for name in shapes.keys() & (record.dtype.names or ()):
                arrays[name][station] = record[name][0]
    return arrays


@lru_cache(maxsize=16)
def _dtype(header: bytes) -> np.dtype[Any]:
    dtype: np.dtype[Any] = np.lib.format.read_array_header_1_0(io.BytesIO(header[8:]))[2]
    return dtype
