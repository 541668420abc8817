"""States of earlier versions, brought up to today's."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def from_version_1(
    state: Mapping[str, np.ndarray], header: dict[str, Any]
) -> dict[str, np.ndarray]:
    next_pulse, *counters = (int(value) for value in header["counters"])
    header["next_pulse"] = next_pulse
    added = {"loop.counters": np.array(counters), "doppler.next_pulse": np.array([next_pulse])}
    return {**state, **added}
