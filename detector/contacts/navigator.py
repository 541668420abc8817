"""When and from where each pulse was sent, and where it pointed, on scales that never step back."""

import numpy as np

from detector.contacts import tuning
from detector.contacts.records import fields
from detector.contacts.sectors import NO_TIME, turned
from detector.plots.earth import metres_per_degree

# All are of the last pulse, but `fix_*`, which are of the last with a latitude. `turning` is the
# sense of the last sector, and `scan_s` the time that a turn takes.
NAVIGATION = np.dtype(
    fields(
        "clock_ns pulse",
        "seconds azimuth_deg travel_deg sweep turning scan_s heading_deg east_m north_m "
        "east_mps north_mps fix_latitude_deg fix_longitude_deg",
    )
)


class Navigator:
    """A position or heading that stops coming is held."""

    def __init__(self, scan_seconds: float) -> None:
        self.state = np.zeros(1, NAVIGATION)
        self.state["clock_ns"], self.state["scan_s"] = NO_TIME, scan_seconds
        for name in ("azimuth_deg", "fix_latitude_deg", "fix_longitude_deg"):
            self.state[name] = np.nan

    def complete(self, sector: np.ndarray) -> None:
        """Fill in a sector's `seconds`, `bearing_deg`, `travel_deg`, `sweep` and own position.

        `bearing_deg` runs on across north. `travel_deg` adds up all that the antenna has turned,
        and `sweep` counts the times that it has turned back, leapt or paused.
        """
        last = self.state[0]
        steps = np.nan_to_num(turned(np.diff(sector["azimuth_deg"], prepend=last["azimuth_deg"])))
        swept = np.concatenate([[0], steps[1:].cumsum()])
        sector["travel_deg"] = last["travel_deg"] + abs(steps[0]) + np.abs(swept)
        heading = _held(sector["heading_deg"], last["heading_deg"])
        start = (sector["azimuth_deg"][0] + heading[0]) % 360
        sector["bearing_deg"] = start + swept + turned(heading - heading[0])
        self._keep_time(sector)
        turning = np.sign(swept[-1])
        broken = abs(steps[0]) > tuning.LEAP_DEG or turning != last["turning"]
        paused = sector["seconds"][0] - last["seconds"] > tuning.PAUSE_S
        last["sweep"] += broken or paused or sector["pulse"][0] <= last["pulse"]
        sector["sweep"] = last["sweep"]
        self._place(sector)
        for name in ("clock_ns", "pulse", "seconds", "azimuth_deg", "travel_deg"):
            last[name] = sector[name][-1]
        last["turning"], last["heading_deg"] = turning, heading[-1]

    def _keep_time(self, sector: np.ndarray) -> None:
        last, clock = self.state[0], sector["clock_ns"]
        by_turn = (sector["travel_deg"] - last["travel_deg"]) / 360 * last["scan_s"]
        if clock[0] == NO_TIME:
            sector["seconds"] = last["seconds"] + by_turn
            return
        pause = (int(clock[0]) - int(last["clock_ns"])) / 1e9
        if last["clock_ns"] == NO_TIME or pause < -tuning.PAUSE_S:
            pause = by_turn[0]
        sector["seconds"] = last["seconds"] + pause + (clock - clock[0]) / 1e9
        swept, took = np.ptp(sector["travel_deg"]), np.ptp(sector["seconds"])
        if swept > tuning.LEAP_DEG and took > 0:
            last["scan_s"] = took * 360 / swept

    def _place(self, sector: np.ndarray) -> None:
        last = self.state[0]
        east, north = sector["own_east_m"], sector["own_north_m"]
        fixed = np.isfinite(sector["latitude_deg"] + sector["longitude_deg"])
        if fixed.any() and not np.isfinite(east).any():
            # Summed step by step, so that north stays north however far the voyage goes.
            latitude, longitude = sector["latitude_deg"][fixed], sector["longitude_deg"][fixed]
            eastward, northward = metres_per_degree(latitude)
            across = turned(np.diff(longitude, prepend=last["fix_longitude_deg"])) * eastward
            up = np.diff(latitude, prepend=last["fix_latitude_deg"]) * northward
            east[fixed] = last["east_m"] + np.nan_to_num(across).cumsum()
            north[fixed] = last["north_m"] + np.nan_to_num(up).cumsum()
            last["fix_latitude_deg"], last["fix_longitude_deg"] = latitude[-1], longitude[-1]
        east[:], north[:] = _held(east, last["east_m"]), _held(north, last["north_m"])
        elapsed = sector["seconds"][-1] - last["seconds"]
        moved = np.hypot(east[-1] - last["east_m"], north[-1] - last["north_m"])
        # Neither the first fix nor a change of frame is a speed.
        if last["travel_deg"] and moved < tuning.FASTEST_OWN_MPS * elapsed:
            weight = -np.expm1(-elapsed / tuning.OWN_VELOCITY_S)
            weight = max(weight, min(1.0, elapsed / max(sector["seconds"][-1], elapsed)))
            for axis, now in (("east", east[-1]), ("north", north[-1])):
                speed = (now - last[f"{axis}_m"]) / elapsed
                last[f"{axis}_mps"] += weight * (speed - last[f"{axis}_mps"])
        last["east_m"], last["north_m"] = east[-1], north[-1]


def _held(values: np.ndarray, before: float) -> np.ndarray:
    """With each value that is not finite replaced by the last that was."""
    values = np.concatenate([[before], values])
    return values[np.maximum.accumulate(np.isfinite(values) * np.arange(len(values)))][1:]
