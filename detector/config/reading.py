"""How recordings are read: the fields of `ReadOptions`, declared for flags and for a table."""

from dataclasses import dataclass
from typing import get_args

from detector.config.declare import Declared, setting
from ingest.block import Scale
from ingest.files.formats import READERS
from ingest.files.options import ReadOptions


@dataclass(frozen=True, kw_only=True)
class FileSettings(Declared):
    """What a recording does not say about itself; `serve` and the environment have no part here."""

    file_format: str | None = setting(
        None, "Format, where the file does not show it.", choices=tuple(READERS)
    )
    variable: str | None = setting(
        None,
        "Array (I_NAME,Q_NAME for a pair, NAME+NAME for channels), zip member, SigMF channel or "
        "CAT240 radar (SAC-SIC or destination address).",
    )
    range_axis: int | None = setting(
        None, "Range runs down the rows (0) or across the columns (1)."
    )
    axes: str | None = setting(
        None,
        "The array's axes in order, from frame, pulse, doppler, channel, cell and iq; "
        "pulse*cell=403 is two along one.",
    )
    frame_pulses: int | None = setting(None, "Pulses in a frame.")
    channel: int | None = setting(None, "Read only this channel, counted from 0.")
    iq: bool = setting(False, "Neighbouring real values are I and Q.")
    scale: str | None = setting(
        None, "What real samples are; power if nothing says.", choices=get_args(Scale)
    )
    db_per_count: float | None = setting(
        None, "Decibels in one unit of the samples; implies the scale db."
    )
    prf_hz: float | None = setting(None, "Pulses a second, between any pauses.")
    range0_m: float | None = setting(None, "Range of the first cell.")
    range_step_m: float | None = setting(None, "Spacing of the range cells.")
    cells: int | None = setting(None, "Raw and SigMF: range cells in a pulse.")
    dtype: str | None = setting(
        None, "Raw: sample type, as SigMF names it (cf32_le, ci16_be, ru8)."
    )
    header_bytes: int = setting(0, "Raw: bytes to skip at the start.")
    partial: bool = setting(
        False, "Raw, SigMF, CAT240, pcap: read what there is of a truncated file."
    )
    polarisation: str | None = setting(
        None, "IPIX: transmit and receive polarisation; HH+VV for both, as channels."
    )
    encoding: str | None = setting(None, "Text: character encoding.")
    delimiter: str | None = setting(None, "Text: separator of the columns (also: tab, space).")
    decimal: str | None = setting(None, "Text: decimal mark.", choices=(".", ","))
    skip_rows: int = setting(0, "Text: lines to skip at the start.")
    columns: str | None = setting(None, "Text: columns to read, by name or from 1 (I,Q or 2-15).")
    udp_port: int | None = setting(None, "pcap: destination port of the video.")
    video_byte_order: str = setting(
        "big", "CAT240: byte order of 16- and 32-bit cells.", choices=("big", "little")
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.read_options()

    def read_options(self) -> ReadOptions:
        return ReadOptions(**vars(self))
