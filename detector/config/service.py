"""The settings of the service."""

from dataclasses import dataclass, fields

from detector.config.declare import Declared, setting
from ingest.errors import InputError
from ingest.files.options import ReadOptions
from ingest.wire import DEFAULT_STREAM, check_stream_name


@dataclass(frozen=True, kw_only=True)
class ServiceSettings(Declared):
    """Sockets, limits, checkpoints, access and logs of `serve`."""

    input: tuple[str, ...] = setting(
        ("tcp://127.0.0.1:5555",), "Address that pulses come from; may be given several times."
    )
    input_socket: str = setting("sub", "Type of the input socket.", choices=("sub", "pull"))
    input_bind: bool = setting(False, "Bind the input, for feeds to connect to.")
    output: str = setting("tcp://127.0.0.1:5556", "Address to publish on. Port 0 takes a free one.")
    metrics: str = setting("127.0.0.1:9464", "Host and port for metrics and health, or off.")
    overload: str = setting(
        "auto",
        "When pulses come too fast: wait (back-pressure) or shed the oldest. auto waits on PULL "
        "and for feeds that ask for it, and sheds otherwise.",
        choices=("auto", "wait", "shed"),
    )
    queue_bytes: int = setting(
        128 << 20, "Most bytes waiting for the detector before some are shed.", minimum=1 << 16
    )
    max_delay_s: float = setting(
        1.0, "Longest wait for the detector before shedding.", minimum=1e-3
    )
    merge_bytes: int = setting(
        1 << 20,
        "Waiting messages of a stream are processed and answered as one, up to this size. "
        "0 answers each by itself.",
        minimum=0,
    )
    output_queue: int = setting(
        1000,
        "Messages held for a slow subscriber before it loses some.",
        minimum=1,
        maximum=10**8,
    )
    max_message_bytes: int = setting(
        64 << 20, "Largest samples frame accepted.", minimum=1, maximum=1 << 40
    )
    max_cells: int = setting(1 << 18, "Most range cells in a pulse.", minimum=1)
    max_streams: int = setting(64, "Most streams at a time.", minimum=1)
    silent_s: float = setting(
        10.0, "A stream without pulses for this long is silent.", minimum=0.01
    )
    evict_s: float = setting(
        3600.0,
        "A stream without pulses for this long is forgotten, unless the configuration names it.",
        minimum=0.01,
    )
    nmea_input: tuple[str, ...] = setting(
        (),
        "Where the own position and heading come from, as NMEA 0183: a udp:// address to bind or "
        "a tcp:// server. May be given several times.",
    )
    azimuth_from: str = setting(
        "bow",
        "With nmea_input: what the radar's azimuth is measured from. north needs no heading.",
        choices=("bow", "north"),
    )
    navigation_stale_s: float = setting(
        5.0, "An own position or heading that is this old is stale.", minimum=0.01
    )
    nmea_output: str | None = setting(
        None, "Where to send contacts as NMEA TTM, such as udp://127.0.0.1:10110."
    )
    checkpoint_dir: str | None = setting(None, "Folder for checkpoints, to restart warm.")
    checkpoint_s: float = setting(5.0, "Time between checkpoints of a stream.", minimum=0.01)
    curve_key: str | None = setting(
        None, "The service's .key_secret file. Turns on CURVE for input and output."
    )
    allow: tuple[str, ...] = setting(
        (), "A .key file, or a folder of them, whose owners may feed and subscribe."
    )
    allow_feeds: tuple[str, ...] = setting((), "Like allow, for peers that may only feed.")
    allow_subscribers: tuple[str, ...] = setting((), "Like allow, for peers that may only listen.")
    profile_hz: float = setting(
        20.0, "Profile messages a second for each watched stream.", minimum=0.1, maximum=1000
    )
    profile_cells: int = setting(
        1024, "Most points in a profile; wider pulses are thinned.", minimum=1, maximum=1 << 16
    )
    log_format: str = setting("text", "Form of the log lines.", choices=("text", "json"))
    log_level: str = setting(
        "info", "Least severe level logged.", choices=("debug", "info", "warning", "error")
    )

    def __post_init__(self) -> None:
        for name in ("input", "nmea_input", "allow", "allow_feeds", "allow_subscribers"):
            if isinstance(value := getattr(self, name), str):
                object.__setattr__(self, name, (value,))
        super().__post_init__()
        if not self.input:
            raise InputError("input needs at least one address")
        if self.metrics != "off":
            host_and_port(self.metrics, "metrics")
        listed = self.allow or self.allow_feeds or self.allow_subscribers
        if listed and self.curve_key is None:
            raise InputError("an allow-list needs curve_key, the service's own key")
        if self.curve_key is not None and not listed:
            raise InputError("curve_key needs an allow-list: give allow, or nobody could connect")


@dataclass(frozen=True, kw_only=True)
class FeedSettings(Declared):
    """The input's format, and what a GNU Radio or CAT240 feed does not say about itself."""

    input_format: str = setting(
        "wire",
        "What the input carries: our own messages, a GNU Radio ZeroMQ sink's samples, or ASTERIX "
        "CAT240 video from a udp:// address.",
        choices=("wire", "gnuradio", "cat240"),
    )
    stream: str = setting(DEFAULT_STREAM, "GNU Radio: name of the stream.")
    cells: int | None = setting(
        None, "GNU Radio: samples in a pulse. CAT240: cut or pad spokes to this.", minimum=1
    )
    dtype: str | None = setting(
        None, "GNU Radio: sample type, as SigMF names it; cf32_le if not given."
    )
    scale: str | None = setting(
        None, "GNU Radio and CAT240: what real samples are.", choices=("power", "amplitude", "db")
    )
    db_per_count: float | None = setting(
        None, "GNU Radio and CAT240: decibels in one unit of the samples; implies scale db."
    )
    prf_hz: float | None = setting(None, "GNU Radio and CAT240: pulses a second.")
    range0_m: float | None = setting(None, "GNU Radio and CAT240: range of the first cell.")
    range_step_m: float | None = setting(None, "GNU Radio and CAT240: spacing of the cells.")
    video_byte_order: str = setting(
        "big", "CAT240: byte order of 16- and 32-bit cells.", choices=("big", "little")
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_stream_name(self.stream)
        given = [each.name for each in fields(self) if getattr(self, each.name) != each.default]
        if self.input_format == "wire" and given:
            raise InputError(
                f"{given[0]} is for input_format gnuradio or cat240; our own messages say it all"
            )
        if self.input_format == "cat240" and (unused := {"stream", "dtype"}.intersection(given)):
            raise InputError(f"{min(unused)} is for input_format gnuradio; CAT240 gives its own")
        if self.input_format == "gnuradio" and self.cells is None:
            raise InputError("input_format gnuradio needs cells, the number of samples in a pulse")
        self.read_options()

    def read_options(self) -> ReadOptions:
        """What the decoders take; it checks the values."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        del given["input_format"], given["stream"]
        return ReadOptions(**given)


@dataclass(frozen=True, kw_only=True)
class AsterixSettings(Declared):
    """Plots and contacts to a tracker, as ASTERIX CAT048 with CAT034 north and sector messages."""

    asterix_output: str | None = setting(
        None, "Where to send ASTERIX plots, such as udp://127.0.0.1:8600."
    )
    asterix_reports: str = setting(
        "both",
        "What goes out as CAT048. Contacts carry a track number and a velocity.",
        choices=("both", "plots", "contacts"),
    )
    asterix_sac: int | None = setting(
        None, "System area code; a CAT240 radar's own, or 0, if not given.", minimum=0, maximum=255
    )
    asterix_sic: int | None = setting(
        None,
        "System identification code; a CAT240 radar's own, or 1, if not given.",
        minimum=0,
        maximum=255,
    )
    asterix_azimuth_deg: float | None = setting(
        None, "Bearing of a fixed antenna, for a feed that gives none.", minimum=0, maximum=360
    )


def host_and_port(address: str, name: str) -> tuple[str, int]:
    """Split HOST:PORT. A port alone is on loopback."""
    host, _, port = address.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 1 << 16) or "/" in host:
        raise InputError(f"{name} must be HOST:PORT, such as 127.0.0.1:9464, not {address!r}")
    return host.strip("[]") or "127.0.0.1", int(port)
