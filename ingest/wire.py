"""Version 1 of the pulse message: a topic, a msgpack header and the samples."""

import array
import re
import reprlib
from collections.abc import Sequence
from functools import lru_cache
from math import inf
from typing import Any, NamedTuple

import msgpack
import numpy as np

from ingest.block import OWN_POSITION, PulseBlock, own_position_problem
from ingest.errors import InputError
from ingest.samples import SAMPLE_TYPES, named_samples

VERSION = 1
TOPIC_PREFIX = b"pulses/"
DEFAULT_STREAM = "radar"
MAX_STREAM_NAME = 64
MAX_HEADER_BYTES = 1 << 20
MAX_PULSES = 1 << 20
MAX_SEQ = 1 << 62
MIN_PRF_HZ, MAX_PRF_HZ = 1e-3, 1e12
PRF_RULE = f"prf_hz must be from {MIN_PRF_HZ:g} to {MAX_PRF_HZ:g}"

# Every reason that a message can be refused for. Fixed, since they become metric labels.
REASONS = (
    "frames",
    "topic",
    "header",
    "version",
    "seq",
    "shape",
    "dtype",
    "scale",
    "metadata",
    "length",
    "too_large",
    "too_many_streams",
    "samples",
    "connection",
    "internal",
)

_NAME = rf"[A-Za-z0-9_][A-Za-z0-9_.-]{{0,{MAX_STREAM_NAME - 1}}}"
_NAME_RULE = (
    f"1 to {MAX_STREAM_NAME} ASCII letters, digits, '_', '.' or '-', the first not '.' or '-'"
)
_OWN_KEYS = frozenset(OWN_POSITION) | {f"pulse_{key}" for key in OWN_POSITION}
_shown = reprlib.repr  # short and on one line, whatever a sender put there


class Rejected(InputError):
    """A message that cannot be used. `stream` and `pulses` are set where they could be read."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason
        self.stream: str | None = None
        self.pulses: range | None = None


class Limits(NamedTuple):
    """The largest samples frame and the widest pulse, over all channels, that a receiver takes."""

    max_bytes: int = 64 << 20
    max_cells: int = 1 << 18


class Message(NamedTuple):
    """`session` changes when the sender restarts; a `patient` sender prefers waiting to loss."""

    stream: str
    block: PulseBlock
    session: int | None = None
    patient: bool = False


def check_stream_name(name: str) -> str:
    """The name, if it is safe in a topic, a metric label and a file name."""
    if not isinstance(name, str) or not re.fullmatch(_NAME, name):
        raise InputError(f"a stream name is {_NAME_RULE}, not {_shown(name)}")
    return name


def encode(message: Message) -> list[Any]:
    """The three frames of a message."""
    block = message.block
    dtype, samples = named_samples(block.samples)
    header: dict[str, Any] = {
        "v": VERSION,
        "seq": int(block.seq),
        "n_pulses": samples.shape[0],
        "n_cells": block.n_cells,
        "dtype": dtype,
    }
    if block.n_channels != 1:
        header["n_channels"] = int(block.n_channels)
    if block.frame_pulses is not None:
        header["frame_pulses"] = int(block.frame_pulses)
    if block.scale != "power":
        header["scale"] = block.scale
    if block.scale == "db":
        header["db_per_count"] = 1.0 if block.db_per_count is None else float(block.db_per_count)
    if block.pulse_time_ns is not None:
        header["pulse_time_ns"] = times = np.asarray(block.pulse_time_ns).tolist()
        header["time_ns"] = times[0]
    elif block.time_ns is not None:
        header["time_ns"] = int(block.time_ns)
    for key in ("prf_hz", "range0_m", "range_step_m"):
        if (value := getattr(block, key)) is not None:
            header[key] = float(value)
    if block.azimuth_deg is not None:
        header["azimuth_deg"] = np.asarray(block.azimuth_deg, np.float64).tolist()
    for key in OWN_POSITION:
        if (values := getattr(block, key)) is not None:
            values = np.atleast_1d(np.asarray(values, np.float64))
            header[key] = float(values[0])
            if (values != values[0]).any():
                header[f"pulse_{key}"] = values.tolist()
    if message.session is not None:
        header["session"] = message.session
    if message.patient:
        header["patient"] = True
    topic = TOPIC_PREFIX + message.stream.encode() + b"/"
    return [topic, msgpack.packb(header), samples.reshape(-1).view(np.uint8).data]


def decode(frames: Sequence[Any], limits: Limits = Limits()) -> Message:  # noqa: B008
    """Check a message's frames (bytes, or any buffers), or raise `Rejected`.

    The block shares the memory of the last frame where it is aligned and in native byte order.
    """
    if len(frames) != 3:
        raise Rejected("frames", "a message must have 3 frames: topic, header and samples")
    topic, packed, payload = frames
    stream = _stream_of(bytes(topic))
    seq = n_pulses = None
    try:
        header = _unpack(packed)
        seq, n_pulses = header.get("seq"), header.get("n_pulses")
        session = header.get("session")
        if session is not None and type(session) is not int:
            session = None
        block = _block(header, seq, n_pulses, payload, limits)
        return Message(stream, block, session, header.get("patient") is True)
    except Rejected as rejected:
        rejected.stream = stream
        if type(seq) is int and type(n_pulses) is int and seq >= 0 and 0 < n_pulses <= MAX_PULSES:
            rejected.pulses = range(seq, seq + n_pulses)
        raise


@lru_cache(maxsize=256)
def _stream_of(topic: bytes) -> str:
    match = re.fullmatch(rf"pulses/({_NAME})/".encode(), topic)
    if match is None:
        shown = _shown(topic[:100])
        raise Rejected("topic", f"the topic must be pulses/<{_NAME_RULE}>/, not {shown}")
    return match[1].decode()


def _unpack(packed: Any) -> dict[Any, Any]:
    if len(packed) > MAX_HEADER_BYTES:
        raise Rejected("too_large", f"the header is over {MAX_HEADER_BYTES} bytes")
    try:
        header = msgpack.unpackb(packed, strict_map_key=False)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise Rejected("header", f"the header is not msgpack ({type(error).__name__})") from None
    if type(header) is not dict:
        raise Rejected("header", f"the header must be a map, not {_shown(header)}")
    version = header.get("v")
    if version != VERSION or type(version) is not int:
        raise Rejected("version", f"v must be {VERSION}, not {_shown(version)}")
    return header


class _Form(NamedTuple):
    """How a message's samples lie in its last frame."""

    shape: tuple[int, ...]
    dtype: np.dtype
    n_bytes: int
    n_channels: int
    is_complex: bool


@lru_cache(maxsize=256, typed=True)
def _form(n_pulses: Any, n_cells: Any, name: Any, n_channels: Any, limits: Limits) -> _Form:
    """Cached, as a feed repeats itself."""
    if type(n_pulses) is not int or type(n_cells) is not int or n_pulses < 1 or n_cells < 1:
        shape = f"{_shown(n_pulses)} and {_shown(n_cells)}"
        raise Rejected("shape", f"n_pulses and n_cells must be positive integers, not {shape}")
    if type(name) is not str or name not in SAMPLE_TYPES:
        raise Rejected("dtype", f"dtype must be a SigMF name such as cf32_le, not {_shown(name)}")
    dtype, paired, is_complex, size = SAMPLE_TYPES[name]
    if n_channels is None:
        n_channels = 1
    elif type(n_channels) is not int or n_channels < 1:
        raise Rejected("shape", f"n_channels must be a positive integer, not {_shown(n_channels)}")
    n_cells *= n_channels
    n_bytes = n_pulses * n_cells * size
    if n_cells > limits.max_cells or n_bytes > limits.max_bytes or n_pulses > MAX_PULSES:
        raise Rejected(
            "too_large",
            f"{n_pulses} x {n_cells} samples of {name} are over the limit of {MAX_PULSES} pulses, "
            f"{limits.max_cells} cells or {limits.max_bytes} bytes a message",
        )
    return _Form((n_pulses, n_cells, 2)[: 2 + paired], dtype, n_bytes, n_channels, is_complex)


def _block(
    header: dict[Any, Any], seq: Any, n_pulses: Any, payload: Any, limits: Limits
) -> PulseBlock:
    if type(seq) is not int or not 0 <= seq <= MAX_SEQ:
        raise Rejected("seq", f"seq must be an integer from 0 to 2**62, not {_shown(seq)}")
    stated = n_pulses, header.get("n_cells"), header.get("dtype"), header.get("n_channels"), limits
    try:
        shape, dtype, n_bytes, n_channels, is_complex = _form(*stated)
    except TypeError:  # a list or a map, which cannot be a key
        shape, dtype, n_bytes, n_channels, is_complex = _form.__wrapped__(*stated)
    if len(payload) != n_bytes:
        raise Rejected(
            "too_large" if len(payload) > limits.max_bytes else "length",
            f"{n_pulses} x {shape[1]} samples of {stated[2]} take {n_bytes} bytes, "
            f"not {len(payload)}",
        )
    samples = np.ndarray(shape, dtype, payload)
    if not (dtype.isnative and samples.flags.aligned):
        samples = samples.astype(dtype.newbyteorder("="))
    block = PulseBlock(samples, seq, n_channels=n_channels)
    if len(header) > 5:  # more than the required keys
        _read_scale(header, is_complex, block)
        _read_metadata(header, block)
        if not _OWN_KEYS.isdisjoint(header):
            _read_own_position(header, block)
    signed_power = not is_complex and dtype.kind != "u" and block.scale == "power"
    # Checked here, since later the message may have been joined to good ones.
    if signed_power and (negative := samples < 0).any() and (samples[negative] > -inf).any():
        raise Rejected("samples", "power cannot be negative: is the scale db, or amplitude?")
    return block


def _read_scale(header: dict[Any, Any], is_complex: bool, block: PulseBlock) -> None:
    scale = header.get("scale")
    if scale is None or scale == "power":
        return
    if scale not in ("amplitude", "db"):
        raise Rejected("scale", f"scale must be power, amplitude or db, not {_shown(scale)}")
    if is_complex:
        raise Rejected("scale", f"scale {scale} is for real samples only")
    block.scale = scale
    if scale == "db":
        block.db_per_count = _number("db_per_count", header.get("db_per_count"), 0, "scale")


def _read_metadata(header: dict[Any, Any], block: PulseBlock) -> None:
    get = header.get
    if (value := get("time_ns")) is not None:
        # A float is allowed, since JavaScript has no other number of this size.
        if type(value) not in (int, float) or not 0 <= value < 1 << 63:
            raise Rejected("metadata", f"time_ns must be a Unix time in ns, not {_shown(value)}")
        block.time_ns = int(value)
    if (value := get("prf_hz")) is not None:
        if type(value) not in (int, float) or not MIN_PRF_HZ <= value <= MAX_PRF_HZ:
            raise Rejected("metadata", f"{PRF_RULE}, not {_shown(value)}")
        block.prf_hz = float(value)
    if (value := get("range0_m")) is not None:
        block.range0_m = _number("range0_m", value, -inf)
    if (value := get("range_step_m")) is not None:
        block.range_step_m = _number("range_step_m", value, 0)
    if (value := get("azimuth_deg")) is not None:
        block.azimuth_deg = _numbers("azimuth_deg", value, block.n_pulses)
    if (value := get("pulse_time_ns")) is not None:
        block.pulse_time_ns = _times(value, block.n_pulses)
        block.time_ns = int(block.pulse_time_ns[0])
    if (value := get("frame_pulses")) is not None:
        if type(value) is not int or not 0 < value <= MAX_PULSES:
            rule = f"frame_pulses must be an integer from 1 to {MAX_PULSES}"
            raise Rejected("metadata", f"{rule}, not {_shown(value)}")
        block.frame_pulses = value


def _read_own_position(header: dict[Any, Any], block: PulseBlock) -> None:
    for key in OWN_POSITION:
        if (value := header.get(f"pulse_{key}")) is not None:
            setattr(block, key, _numbers(f"pulse_{key}", value, block.n_pulses))
        elif (value := header.get(key)) is not None:
            setattr(block, key, np.full(block.n_pulses, _number(key, value, -inf)))
    if problem := own_position_problem(block):
        raise Rejected("metadata", problem)


def _number(key: str, value: Any, above: float, reason: str = "metadata") -> float:
    if type(value) not in (int, float) or not above < value < inf:
        kind = "positive" if above == 0 else "finite"
        raise Rejected(reason, f"{key} must be a {kind} number, not {_shown(value)}")
    return float(value)


def _numbers(key: str, values: Any, n_pulses: int) -> np.ndarray:
    if type(values) is list and len(values) == n_pulses:
        try:
            if -inf < sum(values) < inf:
                return np.frombuffer(array.array("d", values))
        except TypeError:
            pass
    raise Rejected("metadata", f"{key} must list {n_pulses} finite numbers, not {_shown(values)}")


def _times(values: Any, n_pulses: int) -> np.ndarray:
    if type(values) is list and len(values) == n_pulses:
        try:
            if min(values) >= 0:
                return np.array(values, np.int64)
        except (TypeError, ValueError, OverflowError):
            pass
    rule = f"pulse_time_ns must list {n_pulses} Unix times in ns"
    raise Rejected("metadata", f"{rule}, not {_shown(values)}")
