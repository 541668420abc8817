"""Which reader a file needs: by its first bytes where they tell, otherwise by its name."""

import os
import stat
import zipfile
from contextlib import ExitStack
from pathlib import Path

from ingest.errors import InputError
from ingest.files import hdf5, matlab, matlab4, netcdf, npy, packed, raw, sigmf, text, video
from ingest.files.dialect import guess_encoding
from ingest.files.options import ReadOptions
from ingest.files.recording import Recording, blaming
from ingest.files.sigmf_meta import DATA, JOURNAL, META, sibling

READERS = {
    "npy": npy.read_npy,
    "npz": npy.read_npz,
    "matlab": matlab.read_matlab,
    "hdf5": hdf5.read_hdf5,
    "netcdf": netcdf.read_netcdf,
    "sigmf": sigmf.read_sigmf,
    "raw": raw.read_raw,
    "text": text.read_text,
    "cat240": video.read_cat240,
    "pcap": video.read_pcap,
}
_SIGNATURES = {
    "npy": (b"\x93NUMPY",),
    "matlab": (b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file"),
    "hdf5": (b"\x89HDF\r\n",),
    "netcdf": (b"CDF\x01", b"CDF\x02", b"CDF\x05"),
    "pcap": (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"M<\xb2\xa1", b"\xa1\xb2<M", b"\n\r\r\n"),
    "zip": (b"PK\x03\x04", b"PK\x05\x06"),
    "gzip": (b"\x1f\x8b\x08",),
    "lzma": (b"\xfd7zXZ\0",),
    "bz2": tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)),
    "pickle": (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05", b"(dp0\n", b"(lp0\n", b"cnumpy"),
}
_SUFFIXES = {
    ".mat": "matlab",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".ast": "cat240",
    ".asterix": "cat240",
    ".cat240": "cat240",
    ".pkl": "pickle",
    ".pickle": "pickle",
}
_ONLY_FOR = {
    **dict.fromkeys(("dtype", "header_bytes"), "raw"),
    **dict.fromkeys(("encoding", "delimiter", "decimal", "skip_rows", "columns"), "text"),
    "polarisation": "netcdf",
    "udp_port": "pcap",
}
_CONTROL_CHARACTERS = frozenset(map(chr, range(32))) - frozenset("\t\n\f\r\x1a")


def open_recording(path: str | os.PathLike[str], options: ReadOptions | None = None) -> Recording:
    """Open a recording of any known format. Close it, or use it in a `with` statement."""
    path, options = Path(path), options or ReadOptions()
    files = ExitStack()
    with ExitStack() as on_failure, blaming(path):
        on_failure.push(files)
        source, name = path, _recognise(path, options)
        if name == "zip":
            source, options = packed.unzip(path, options, files)
        elif name in packed.COMPRESSIONS:
            source = packed.decompress(path, name, files)
        if source != path:
            name = _recognise(source, options)
        if name == "pickle":
            raise InputError(npy.PICKLE_REFUSED)
        if name not in READERS:
            raise InputError(f"{name} cannot be read here; the formats are {', '.join(READERS)}")
        recording = Recording(path, name, READERS[name](source, options, files), options, files)
        recording.warnings += _unused_flags(name, options)
        if options.axes and name in ("sigmf", "cat240", "pcap"):
            recording.warnings.append(f"--axes has no effect: {name} has its own order")
        on_failure.pop_all()
        return recording


def _unused_flags(name: str, options: ReadOptions) -> list[str]:
    return [
        f"--{flag.replace('_', '-')} has no effect: it is for {wanted} files, and this is {name}"
        for flag, wanted in _ONLY_FOR.items()
        if getattr(options, flag) and name != wanted
        # netCDF-4 is HDF5, whose reader sees for itself whether it has IPIX.
        if not (flag == "polarisation" and name == "hdf5")
    ]


def _recognise(path: Path, options: ReadOptions) -> str:
    suffix = path.suffix.lower()
    if suffix in (META, DATA, JOURNAL) or (not path.exists() and sibling(path, META).exists()):
        return options.file_format or "sigmf"
    if not stat.S_ISREG(path.stat().st_mode):
        raise InputError("this is not a regular file; save the samples to one first")
    with path.open("rb") as file:
        head = file.read(4096)
    if not head:
        raise InputError("the file is empty")
    name = next((name for name, starts in _SIGNATURES.items() if head.startswith(starts)), None)
    if name == "zip" and _holds_arrays(path):
        return "npz"
    if name in ("zip", *packed.COMPRESSIONS) and suffix not in raw.TYPE_OF_SUFFIX:
        return name
    if options.file_format:
        return options.file_format
    # The two bytes that start a pickle are too few to rule out raw samples.
    if name in (None, "pickle") and (options.dtype or suffix in raw.TYPE_OF_SUFFIX):
        return "raw"
    return name or _by_name_or_look(suffix, head, options)


def _holds_arrays(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return any(name.endswith(".npy") for name in archive.namelist())


def _by_name_or_look(suffix: str, head: bytes, options: ReadOptions) -> str:
    if suffix == ".sigmf" or head[257:262] == b"ustar":
        return "sigmf"
    if matlab4.is_version_4(head):
        return "matlab"
    if options.encoding or _CONTROL_CHARACTERS.isdisjoint(
        head.decode(guess_encoding(head), "ignore")
    ):
        return "text"
    if suffix in _SUFFIXES:
        return _SUFFIXES[suffix]
    if head[0] in (240, 34, 48) and _chains_as_asterix(head):
        return "cat240"
    raise InputError(
        "the file is damaged, or of no known format. For raw samples give --dtype and --cells; "
        f"--file-format takes {', '.join(READERS)}"
    )


def _chains_as_asterix(head: bytes) -> bool:
    """Whether a second data block starts where the first says that it ends."""
    length = int.from_bytes(head[1:3])
    return length > 3 and head[length : length + 1] in (b"", b"\xf0", b"\x22", b"\x30")
