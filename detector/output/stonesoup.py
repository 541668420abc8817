"""Plots as the detections of a Stone Soup tracker."""

import math
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from ingest.errors import InputError
from ingest.extras import require

require("stonesoup", extra="stonesoup", purpose="The Stone Soup reader")

from stonesoup.base import Property  # noqa: E402
from stonesoup.buffered_generator import BufferedGenerator  # noqa: E402
from stonesoup.models.measurement.nonlinear import CartesianToBearingRange  # noqa: E402
from stonesoup.reader import DetectionReader  # noqa: E402
from stonesoup.types.angle import Bearing  # noqa: E402
from stonesoup.types.detection import Detection  # noqa: E402

__all__ = ["PlotReader"]

_EPOCH = datetime(1970, 1, 1)  # Stone Soup's times are naive; ours are UTC


class PlotReader(DetectionReader):
    """Yields the plots of each message as (bearing, range) detections, with the plot as metadata.

        reader = PlotReader(Subscriber(address, "radar", kinds="plots"))

    The state is (east, east rate, north, north rate) in metres from the radar, so a bearing is
    Stone Soup's: radians anticlockwise from east. Times never step back.
    """

    messages: Iterable = Property(doc="Maps with a list of `plots`, as a Subscriber gives them.")
    range_std_m: float = Property(default=10.0, doc="Deviation of a plot's range.")
    azimuth_std_deg: float = Property(default=0.3, doc="Deviation of a plot's azimuth.")
    azimuth_deg: float = Property(default=None, doc="Of a fixed antenna, for plots without one.")
    prf_hz: float = Property(
        default=None,
        doc="Dates plots without a time by their pulse; otherwise they are dated on arrival.",
    )

    @property
    def measurement_model(self) -> CartesianToBearingRange:
        variances = [math.radians(self.azimuth_std_deg) ** 2, self.range_std_m**2]
        return CartesianToBearingRange(ndim_state=4, mapping=(0, 2), noise_covar=np.diag(variances))

    @BufferedGenerator.generator_method
    def detections_gen(self) -> Iterator[tuple[datetime, set[Detection]]]:
        model, now = self.measurement_model, _EPOCH
        for message in self.messages:
            if plots := message.get("plots"):
                detections = {
                    Detection(self._position(plot), max(now, self._time(plot)), model, dict(plot))
                    for plot in plots
                }
                now = max(detection.timestamp for detection in detections)
                yield now, detections

    def _position(self, plot: Mapping[str, Any]) -> list[Any]:
        azimuth_deg = plot.get("azimuth_deg", self.azimuth_deg)
        if azimuth_deg is None or "range_m" not in plot:
            raise InputError(
                "a plot has no position: the feed must give range_step_m, and the feed or the "
                "reader azimuth_deg"
            )
        return [Bearing(math.radians(90 - azimuth_deg)), plot["range_m"]]

    def _time(self, plot: Mapping[str, Any]) -> datetime:
        if "time_ns" in plot:
            return _EPOCH + timedelta(microseconds=plot["time_ns"] // 1000)
        if self.prf_hz:
            return _EPOCH + timedelta(seconds=plot["pulse"] / self.prf_hz)
        return datetime.now(UTC).replace(tzinfo=None)
