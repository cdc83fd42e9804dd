"""Names for the squares that stand in for districts."""

import numpy as np

from krimi_engine.core.arrays import Floats

# Longitude and latitude of the towns in the example from Ohio, to about a kilometre.
_LANDMARKS = {
    "Toledo": (-83.54, 41.65),
    "Sylvania": (-83.71, 41.72),
    "Maumee": (-83.65, 41.56),
    "Oregon": (-83.49, 41.64),
    "Waterville": (-83.72, 41.50),
    "Whitehouse": (-83.80, 41.52),
    "Holland": (-83.71, 41.62),
    "Berkey": (-83.84, 41.72),
    "Point Place": (-83.48, 41.72),
    "Bono": (-83.27, 41.64),
}
_ARROWS = "→↗↑↖←↙↓↘"
_NEAR_KM = 20


def square_names(centres: Floats) -> tuple[str, ...]:
    """By the way from the nearest known town, or else by their coordinates. Both read alike in any
    language."""
    towns, names = np.array(list(_LANDMARKS.values())), []
    for lon, lat in centres:
        offsets = 111.2 * ((lon, lat) - towns) * (np.cos(np.radians(lat)), 1)
        nearest = int(np.hypot(*offsets.T).argmin())
        (east, north), km = offsets[nearest], np.hypot(*offsets[nearest])
        if km > _NEAR_KM:
            names.append(f"{lat:.3f}°, {lon:.3f}°")
        else:
            way = (
                f" {_ARROWS[round(np.arctan2(north, east) / np.pi * 4) % 8]} {km:.0f} km" if km >= 1.5 else ""
            )
            names.append(list(_LANDMARKS)[nearest] + way)
    return tuple(names)
