import gzip
import io
import lzma
import zipfile

import dpkt
import h5py
import netCDF4
import numpy as np
import pycatzao
import pytest
import scipy.io

from ingest.block import PulseBlock
from ingest.files.sigmf_writer import SigmfWriter


def make_specimens(folder):
    """A small valid file of every format, by name, as seeds for damage."""
    rng = np.random.default_rng(6)
    iq = rng.normal(size=(12, 3)) + 1j * rng.normal(size=(12, 3))
    arrays = {"iq": iq, "azimuth_deg": np.arange(12.0), "time_s": np.arange(12.0), "prf": 9.0}
    np.save(folder / "a.npy", iq)
    np.savez(folder / "a.npz", **arrays)
    np.savez_compressed(folder / "b.npz", iq=np.asfortranarray(iq), range_m=np.arange(3.0))
    scipy.io.savemat(folder / "a.mat", {"run": arrays, "note": "text"})
    scipy.io.savemat(folder / "b.mat", arrays, do_compression=True)
    with h5py.File(folder / "a.h5", "w") as file:
        file.update(arrays)
    with scipy.io.netcdf_file(folder / "a.cdf", "w") as file:
        file.TX_polarization = "A"
        shape = {"nsweep": 12, "ntxpol": 2, "nrange": 3, "nadc": 4}
        for name, length in shape.items():
            file.createDimension(name, length)
        file.createVariable("adc_data", "b", list(shape))[:] = rng.integers(0, 99, (12, 2, 3, 4))
        file.createVariable("range", "f", ["nrange"])[:] = [10, 20, 30]
    scipy.io.savemat(folder / "c.mat", arrays, format="4")
    frames = {"time_s": np.arange(12.0) + np.arange(12) // 4 * 50, "lat": 1.0, "lon": np.ones(3)}
    np.savez(folder / "c.npz", x=iq.reshape(3, 4, 3), axes="frame,pulse,channel", **frames)
    for name, version in [("a.nc", "NETCDF3_CLASSIC"), ("b.nc", "NETCDF4")]:
        with netCDF4.Dataset(folder / name, "w", format=version) as file:
            file.createDimension("time", 12), file.createDimension("range", 3)
            video = file.createVariable("video", "i2", ("time", "range"), fill_value=-1)
            video.setncatts({"scale_factor": 0.5, "valid_range": [0, 99], "units": "dB"})
            video[:] = np.abs(iq)
            file.createVariable("time", "f8", ("time",))[:] = np.arange(12)
            file["time"].units = "ms since 2020-01-02 03:04:05"
    text = "title\nn;I;Q\n" + "".join(
        f"{n};{z.real:.3};{z.imag:.3}\n" for n, z in enumerate(iq[:, 0])
    )
    (folder / "a.csv").write_text(text.replace(".", ","))
    (folder / "a.csv.gz").write_bytes(gzip.compress(text.encode()))
    (folder / "a.csv.xz").write_bytes(lzma.compress(text.encode()))
    (folder / "b.csv").write_text(
        "t,10,20,30\n" + "".join(f"{n},1.5,,{n % 5}\n" for n in range(12))
    )
    with zipfile.ZipFile(folder / "a.zip", "w") as archive:
        archive.writestr("a.txt", text)
    with SigmfWriter(folder / "a") as writer:
        writer.write(PulseBlock(iq[:6], 0, time_ns=10**18, prf_hz=9.0, azimuth_deg=np.ones(6)))
        lists = dict.fromkeys(("pulse_time_ns", "own_east_m", "own_north_m"), np.arange(6) ** 2)
        writer.write(PulseBlock(iq[6:], 9, range0_m=1.0, range_step_m=2.0, frame_pulses=3, **lists))

    messages = []
    for index in range(6):
        azimuth, offset = index // 2, index % 2 * 24
        header = pycatzao.make_video_header(
            start_az=azimuth, end_az=azimuth, cell_offset=offset, cell_width=3
        )
        cells = rng.integers(0, 9, 8, np.uint8)
        video = pycatzao.make_video_message(
            cells, msg_index=index, header=header, compress=index > 3
        )
        messages.append(pycatzao.encode(video, sac=1, sic=2, tod=1 + index))
    (folder / "a.ast").write_bytes(b"".join(messages))
    for name, writer in [("a.pcap", dpkt.pcap.Writer), ("a.pcapng", dpkt.pcapng.Writer)]:
        capture = writer(buffer := io.BytesIO())
        for message in messages:
            packet = dpkt.ip.IP(p=17, data=dpkt.udp.UDP(dport=4000, data=message))
            capture.writepkt(bytes(dpkt.ethernet.Ethernet(data=packet)), 1e9)
        (folder / name).write_bytes(buffer.getvalue())
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="session")
def specimens(tmp_path_factory):
    return make_specimens(tmp_path_factory.mktemp("specimens"))
