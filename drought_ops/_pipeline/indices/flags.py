"""The bits of the `flags` columns. The views in 35_index_views.sql decode them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drought_ops.science._arrays import BoolArray

# Every table: where the period's own inputs came from.
PRECIP_FROM_NEIGHBOURS = 1
PRECIP_FROM_NORMALS = 2
TEMPERATURE_FROM_NEIGHBOURS = 4
TEMPERATURE_FROM_NORMALS = 8
ET0_BY_FALLBACK = 16
ESTIMATED = 31
FROM_NORMALS = PRECIP_FROM_NORMALS | TEMPERATURE_FROM_NORMALS

# Weeks and months.
VOID = 32
AFTER_RESTART = 64
PROVISIONAL = 128

# Days.
SEASON_VOID = 1 << 8
CWDI_VOID = 1 << 9
MCI_VOID = 1 << 10
NO_FIT = 1 << 11
WINDOW_ESTIMATED = 1 << 12
GRADE_ESTIMATED = 1 << 13
START_ASSUMED = 1 << 14
CRITICAL = 1 << 15
MATURE = 1 << 16
FROZEN = 1 << 17


def pack(bits: dict[int, BoolArray]) -> NDArray[np.int32]:
    packed: Any = 0
    for bit, is_set in bits.items():
        packed = packed | is_set * np.int32(bit)
    return np.asarray(packed, np.int32)
