"""GCJ-02, the shifted coordinates of Chinese web maps.

The shift is not officially published. This is the series that open converters share.
Points are rows of longitude and latitude in degrees; NaN stays NaN.
"""

import numpy as np
from numpy.typing import NDArray

_KRASOVSKY_AXIS_M = 6378245.0
_KRASOVSKY_E2 = 0.00669342162296594323


def gcj02_from_wgs84(points_deg: NDArray[np.float64]) -> NDArray[np.float64]:
    x, y = points_deg[:, 0] - 105, points_deg[:, 1] - 35

    def wave(along: NDArray[np.float64], *terms: tuple[float, float]) -> NDArray[np.float64]:
        return np.asarray(sum(m * np.sin(np.pi * along / span) for m, span in terms) * 2 / 3)

    shared, root = wave(x, (20, 1 / 6), (20, 1 / 2)) + 0.1 * x * y, np.sqrt(np.abs(x))
    east_m = 300 + x + 2 * y + 0.1 * x**2 + 0.1 * root + shared
    east_m += wave(x, (20, 1), (40, 3), (150, 12), (300, 30))
    north_m = -100 + 2 * x + 3 * y + 0.2 * y**2 + 0.2 * root + shared
    north_m += wave(y, (20, 1), (40, 3), (160, 12), (320, 30))

    phi = np.radians(points_deg[:, 1])
    w2 = 1 - _KRASOVSKY_E2 * np.sin(phi) ** 2
    parallel_m = _KRASOVSKY_AXIS_M / np.sqrt(w2) * np.cos(phi)
    meridian_m = _KRASOVSKY_AXIS_M * (1 - _KRASOVSKY_E2) / w2**1.5
    shift = np.column_stack([east_m / parallel_m, north_m / meridian_m])
    return np.asarray(points_deg + np.degrees(shift), dtype=np.float64)


def wgs84_from_gcj02(points_deg: NDArray[np.float64]) -> NDArray[np.float64]:
    """Undo the shift by fixed-point iteration, to within a decimetre."""
    guess = points_deg
    for _ in range(2):
        guess = guess - (gcj02_from_wgs84(guess) - points_deg)
    return guess
