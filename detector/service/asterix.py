"""A stream's plots and contacts as ASTERIX."""

import math
import re
import time
from collections.abc import Iterable

from detector.config import Config
from detector.config.service import AsterixSettings, FeedSettings
from detector.output.asterix.reports import PolarPlot
from detector.output.asterix.sender import AsterixSender
from detector.output.tracks import Track
from detector.plots import Plot


class AsterixOutput:
    def __init__(
        self, sender: AsterixSender, fixed_azimuth_deg: float | None, reports: str = "both"
    ) -> None:
        self.sender = sender
        self._reports = reports
        self._azimuth_deg = math.nan if fixed_azimuth_deg is None else fixed_azimuth_deg

    def send(self, plots: list[Plot]) -> bool:
        """Whether every plot had a position to report."""
        unplaced = self.sender.unplaced_plots
        if self._reports != "contacts":
            self.sender.send_plots(map(self._polar, plots))
        return self.sender.unplaced_plots == unplaced

    def send_tracks(self, tracks: Iterable[Track]) -> None:
        if self._reports != "plots":
            self.sender.send_tracks(tracks)

    def _polar(self, plot: Plot) -> PolarPlot:
        bearings_deg = plot.bearing_deg, plot.azimuth_deg, self._azimuth_deg
        return PolarPlot(
            time.time_ns() if plot.time_ns is None else plot.time_ns,
            math.nan if plot.range_m is None else plot.range_m,
            next(each for each in bearings_deg if each is not None),
            plot.azimuth_extent_deg or 0.0,
            plot.snr_db,
        )


def open_asterix(config: Config, stream: str | None) -> AsterixOutput | None:
    """The stream's ASTERIX output, if it is to have one."""
    settings = config.get(AsterixSettings, stream)
    if settings.asterix_output is None:
        return None
    sac, sic = 0, 1
    codes = re.fullmatch(r"(\d+)-(\d+)(?:[._].*)?", stream or "")
    if codes and config.get(FeedSettings).input_format == "cat240":
        sac, sic = map(int, codes.groups())
    sender = AsterixSender(
        settings.asterix_output,
        sac if settings.asterix_sac is None else settings.asterix_sac,
        sic if settings.asterix_sic is None else settings.asterix_sic,
    )
    return AsterixOutput(sender, settings.asterix_azimuth_deg, settings.asterix_reports)
