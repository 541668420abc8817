"""The tables of the contacts stage."""

import numpy as np


def fields(integers: str, reals: str) -> list[tuple[str, str]]:
    return [(name, "i8") for name in integers.split()] + [(name, "f8") for name in reals.split()]


# A plot as the extractor gave it. `size` is the log of its hits.
_PLOT = fields("pulse last_pulse", "azimuth_deg range_m length_m width_deg size")
WAITING = np.dtype(_PLOT)

# A plot on the ground. `sector` numbers the sector that it lies in, `doubt_deg2` is the variance
# that the wander leaves in its bearing, and `owner` says what kind of track has claimed it.
# `lobe` is 1 if it may be a side lobe; a track counts those in `lobes`.
PLOT = np.dtype(
    [
        *_PLOT,
        *fields("sector owner lobe", "seconds travel_deg sweep bearing_deg doubt_deg2"),
        ("place", "f8", 2),
    ]
)
FREE, TENTATIVE, CONFIRMED = range(3)

# `id` is 0 until a track is confirmed. `seconds` dates its motion; `travel_deg` and `sweep` say
# where the antenna was at its last look. `missed` counts the looks since its last plot, and `lost`
# those of them on which nothing hid it. `run` counts its plots since a miss, and `steady` is 1 once
# that has been long. `noise` scales its plots' variance along and across the
# beam. `afloat` is 1 once it has been seen under way off the shore. `state` is the mean over the
# models of `motion`.
TRACK = np.dtype(
    [
        *fields(
            "id plots lobes run steady missed lost moving afloat",
            "seconds travel_deg sweep score best_score detection_rate length_m width_deg size",
        ),
        ("noise", "f8", 2),
        ("birthplace", "f8", 2),
        ("state", "f8", 4),
        ("mean", "f8", (3, 4)),
        ("spread", "f8", (3, 4, 4)),
        ("belief", "f8", 3),
    ]
)

# The beam crossing a track: at `row` of its sector, where it is expected at that range and bearing.
LOOK = np.dtype(fields("track row", "seconds travel_deg range_m bearing_deg"))


def joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two tables as one. Joined as bytes, since NumPy is slow to compare their many fields."""
    return np.concatenate([first.view(np.uint8), second.view(np.uint8)]).view(first.dtype)
