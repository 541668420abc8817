"""Where a stream's plots and contacts go."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING

from detector.config import Config
from detector.contacts import Contact
from detector.output.tracks import Roster, Track
from detector.plots import Plot
from detector.service.asterix import open_asterix
from detector.service.logs import LimitedLog
from detector.service.publisher import Channel, Publisher

if TYPE_CHECKING:
    from detector.output.nmea import TtmSender


class Outputs:
    """The stream's topics, its ASTERIX output, and the service's NMEA output."""

    def __init__(
        self,
        name: str,
        config: Config,
        publisher: Publisher,
        log: LimitedLog,
        nmea: "TtmSender | None",
    ) -> None:
        self.plots = self.contact_reports = 0
        self.roster = Roster()
        self.asterix = open_asterix(config, name)
        self.channels = {
            kind: Channel(publisher, kind, name) for kind in ("detections", "plots", "contacts")
        }
        self._name, self._log, self._nmea = name, log, nmea

    def send_plots(self, plots: list[Plot]) -> None:
        self.plots += len(plots)
        self.channels["plots"].send({"plots": [plot.as_dict() for plot in plots]})
        if self.asterix is not None and not self.asterix.send(plots):
            text = (
                f"plots of {self._name} cannot go as ASTERIX: each needs an azimuth (or "
                "asterix_azimuth_deg) and a range within 474 km"
            )
            self._log.report(logging.WARNING, "unplaced", text, stream=self._name)

    def send_contacts(self, contacts: list[Contact]) -> None:
        rows = [contact.as_dict() for contact in contacts]
        tracks = self.roster.update(rows)
        self.contact_reports += len(rows)
        self.channels["contacts"].send({"contacts": rows})
        self._send_tracks(tracks)

    def end_contacts(self, next_pulse: int | None) -> None:
        """Call off those that are overdue at this pulse; with None, all of them."""
        self._send_tracks(self.roster.take_ended(next_pulse))

    def close(self) -> None:
        if self.asterix is not None:
            self.asterix.sender.close()

    def _send_tracks(self, tracks: Sequence[Track]) -> None:
        if tracks and self.asterix is not None:
            self.asterix.send_tracks(tracks)
        if tracks and self._nmea is not None:
            self._nmea.send(self._name, tracks)
