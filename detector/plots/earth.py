"""The size of a degree on the WGS 84 ellipsoid."""

import numpy as np
from numpy.typing import ArrayLike

_EQUATOR_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_99e-3


def metres_per_degree(latitude_deg: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Of longitude, and of latitude."""
    latitude = np.deg2rad(latitude_deg)
    shrink = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    normal = np.deg2rad(_EQUATOR_M) / np.sqrt(shrink)
    return normal * np.cos(latitude), normal * (1 - _ECCENTRICITY_SQUARED) / shrink
