"""Speed beside the peers and the transport, in one run: make bench

Everything compared is timed in turn, round after round, and each figure is a median.
"""

import itertools
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import click
import llvmlite.binding
import numba
import numpy as np
from numpy._core._multiarray_umath import __cpu_dispatch__

from bench import frames, peers, transport
from bench.tables import row, table
from detector import Detector, Settings, track
from detector.batch import detect_recording
from ingest.files import open_recording
from ingest.simulate import Scene, Simulator

N_CELLS, N_PULSES = 4096, 256
CALLS = 8  # in a timing: enough to include the detector's periodic work
PAPER_SAMPLES = 55_759
POOL_BYTES = 200e6  # the input goes round a pool too large for the cache, as a feed's would

Job = Callable[[], int]
"""Does some work and gives the number of cells in it."""


def rates(jobs: dict[str, Job], rounds: int) -> dict[str, float]:
    """Cells a second. A first round compiles, and is not counted."""
    measured: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + 1):
        for name, job in jobs.items():
            started = time.perf_counter()
            cells = job()
            measured[name].append(cells / (time.perf_counter() - started))
    return {name: statistics.median(values[1:]) for name, values in measured.items()}


def blocks(n_cells: int, pool_bytes: float = POOL_BYTES) -> Iterator[np.ndarray]:
    rng, count = np.random.default_rng(1), max(2, round(pool_bytes / (8 * N_PULSES * n_cells)))
    pool = rng.standard_normal((count, N_PULSES, 2 * n_cells), np.float32).view(np.complex64)
    return itertools.cycle(pool)


def over(source: Iterator[np.ndarray], work: Callable[[np.ndarray], object]) -> Job:
    def job() -> int:
        for block in itertools.islice(source, CALLS):
            work(block)
        return CALLS * block.size

    return job


def detecting(source: Iterator[np.ndarray], threads: int = 1, **settings: object) -> Job:
    detector = Detector(next(source).shape[1], threads=threads, **settings)
    while detector.next_pulse < 14_000:  # past the young calibration
        detector.process(next(source))
    return over(source, detector.process)


@numba.njit
def bare_power(parts: np.ndarray, out: np.ndarray) -> None:
    for pulse in range(len(parts)):
        cells = parts[pulse]
        for cell in range(len(out)):
            out[cell] = cells[2 * cell] ** 2 + cells[2 * cell + 1] ** 2


def verdict(ratio: float, bar: float, at_most: bool = False) -> tuple[str, str, str]:
    met = ratio <= bar if at_most else ratio >= bar
    return f"{ratio:.{0 if ratio > 100 else 2}f}", f"{bar:g}", "yes" if met else "NO"


def detectors(rounds: int) -> None:
    source, out = blocks(N_CELLS), np.empty(N_CELLS, np.float32)
    ready = np.abs(next(source)).astype(float) ** 2
    boxes, coherent, trackers = "OpenCV CA", "SciPy FFT, OpenCV CA", {"decimation": 1}
    rate = rates(
        {
            "defaults": detecting(source),
            "decimation=1": detecting(source, **trackers),
            'axis="range"': detecting(source, axis="range"),
            "doppler_bins=16": detecting(source, doppler_bins=16),
            "observation_pulses=1024": detecting(source, observation_pulses=1024),
            "UKF, decimation=1": detecting(source, tracker="ukf", **trackers),
            "CA": detecting(source, method="ca"),
            "OS": detecting(source, method="os"),
            boxes: over(source, frames.boxes_on_pulses()),
            coherent: over(source, frames.fft_then_boxes()),
            "cfar_ca": over(itertools.repeat(ready[:50]), peers.cell_averaging),
            "cfar_os": over(itertools.repeat(ready[:2]), peers.ordered_statistic),
            "bare pass": over(source, lambda block: bare_power(block.view(np.float32), out)),
        },
        rounds,
    )
    pairs = [
        ("defaults", boxes, 3.5),
        ("decimation=1", boxes, 1.5),
        ('axis="range"', boxes, 2.5),
        ("doppler_bins=16", coherent, 2),
        ("observation_pulses=1024", coherent, 0.33),
    ]
    for shape in frames.MAP_SHAPES:
        ours, peer = f"2-D CA, {shape[0]} x {shape[1]}", f"OpenCV 2-D, {shape[0]} x {shape[1]}"
        rate[ours], rate[peer] = frames.map_rates(shape, rounds).values()
        pairs.append((ours, peer, 1.5))
    others = [("CA", boxes), ("defaults", "cfar_ca"), ("OS", "cfar_os")]
    others += [("UKF, decimation=1", "decimation=1"), ("defaults", "bare pass")]
    table("work", "M cells/s", "beside", "M cells/s", "ratio", "bar", "met")
    for ours, peer, bar in pairs + [(*pair, None) for pair in others]:
        ratio = rate[ours] / rate[peer]
        judged = verdict(ratio, bar) if bar else (f"{ratio:.2f}", "", "")
        row(ours, f"{rate[ours] / 1e6:.0f}", peer, f"{rate[peer] / 1e6:.1f}", *judged)


def without_avx512(rounds: int) -> None:
    features = llvmlite.binding.get_host_cpu_features()
    if not features.get("avx512f"):
        print("\nThis processor has no AVX-512.")
        return
    print("\nWith AVX-512 switched off, for the peers too:", flush=True)
    narrow = ",".join(
        ("+" if present and not name.startswith(("avx512", "avx10", "evex")) else "-") + name
        for name, present in features.items()
    )
    wide = (name for name in __cpu_dispatch__ if name.startswith(("AVX512", "X86_V4")))
    switches = {
        "NUMBA_CPU_FEATURES": narrow,
        "NPY_DISABLE_CPU_FEATURES": " ".join(wide),
        "OPENCV_CPU_DISABLE": "AVX512-SKX",
    }
    command = [sys.executable, "-m", "bench.speed", "--rounds", str(rounds), "--quiet"]
    parts = "detectors", "first_run", "writing", "service"
    subprocess.run([*command, *parts], env=os.environ | switches, check=True)


def tracking(rounds: int) -> None:
    scene = Scene(n_cells=1, clutter="garch")
    power = np.abs(Simulator(scene).read(PAPER_SAMPLES)[0].samples[:, 0]).astype(float) ** 2

    def ours(name: str) -> int:
        return sum(len(track(power, name).variance) for _ in range(20))

    def theirs(name: str) -> int:
        return len(peers.filterpy_track(power, name))

    table("track", "M samples/s", "filterpy, samples/s", "ratio", "bar", "met")
    for name in "ekf", "ukf", "ckf":
        rate = rates({"ours": partial(ours, name), "peer": partial(theirs, name)}, min(rounds, 3))
        judged = verdict(rate["ours"] / rate["peer"], 1000)
        row(name, f"{rate['ours'] / 1e6:.1f}", f"{rate['peer']:.0f}", *judged)


MODES = {
    "defaults": {},
    'axis="range"': {"axis": "range"},
    "doppler_bins=16": {"doppler_bins": 16},
    "observation_pulses=1024": {"observation_pulses": 1024},
}


def _cost(n_cells: int, n_pulses: int, settings: dict) -> tuple[float, int]:
    """Seconds of processor time, and the most bytes that the detector held at once."""
    source = blocks(n_cells, pool_bytes=0)
    tracemalloc.start()
    detector = Detector(n_cells, threads=1, **settings)
    started = time.process_time()
    while detector.next_pulse < n_pulses:
        detector.process(next(source))
    seconds, peak = time.process_time() - started, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def growth(rounds: int) -> None:
    n_cells, n_pulses = 1024, 8 * 1024
    table("mode", "bytes a cell", "10 x cells: time", "memory", "10 x pulses: time", "memory")
    for name, settings in MODES.items():
        _cost(n_cells, 2048, settings)  # loads the kernels
        base = _cost(n_cells, n_pulses, settings)
        wide, long = (
            _cost(10 * n_cells, n_pulses, settings),
            _cost(n_cells, 10 * n_pulses, settings),
        )
        ratios = (f"{more[i] / base[i]:.1f} x" for more in (wide, long) for i in (0, 1))
        row(name, round(wide[1] / (10 * n_cells)), *ratios)


def first_run(rounds: int) -> None:
    command = Path(sys.executable).with_name("garch-cfar")
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        run([command, "simulate", "sea.npz"])
        seconds, empty_cache = [], os.environ | {"NUMBA_CACHE_DIR": folder}
        for _ in range(4):
            started = time.perf_counter()
            run([command, "detect", "sea.npz", "-o", "found.csv"], env=empty_cache)
            seconds.append(time.perf_counter() - started)
    first, later = seconds[0], statistics.median(seconds[1:])
    table("detect", "first", "later", "ratio", "bar", "met")
    row("seconds", f"{first:.1f}", f"{later:.1f}", *verdict(first / later, 6, at_most=True))


def writing(rounds: int) -> None:
    path = Path(os.environ.get("GARCH_CFAR_DATA", ""), "marine_solent.npz")
    if not path.exists():
        print("\nSet GARCH_CFAR_DATA to the folder of marine_solent.npz to time the writing.")
        return
    with tempfile.TemporaryDirectory() as folder, open_recording(path) as recording:

        def run(output: Path | None) -> int:
            return detect_recording(recording, Settings(axis="range"), output=output).pulses

        rate = rates({"csv": partial(run, Path(folder, "f.csv")), "none": partial(run, None)}, 1)
        times = (f"{recording.n_pulses / rate[name]:.1f}" for name in ("csv", "none"))
        table("Solent", "with CSV", "without", "ratio", "bar", "met")
        row("seconds", *times, *verdict(rate["none"] / rate["csv"], 1.5, at_most=True))


def service(rounds: int) -> None:
    table("service", "ours", "bare pyzmq", "ratio", "bar", "met", "pulses lost")
    for count in 1, 16:
        rate = transport.throughput(count)
        figures = (f"{each / 1e6:.0f} M cells/s" for each in (rate.service, rate.bare))
        row(
            f"{count} pulse{'s' * (count > 1)} a message",
            *figures,
            *verdict(rate.ratio, 0.5 if count == 1 else 0.6),
            rate.lost,
        )
    delay = transport.latency()
    for percentile, bar in (50, 1.5), (99, 3), (99.9, None):
        ratio = delay.ratio(percentile)
        figures = (f"{each[percentile] * 1e6:.0f} us" for each in (delay.service, delay.bare))
        judged = verdict(ratio, bar, at_most=True) if bar else (f"{ratio:.2f}", "", "")
        row(f"latency p{percentile}", *figures, *judged, delay.lost)


PARTS = {
    part.__name__: part
    for part in (detectors, tracking, growth, first_run, writing, service, without_avx512)
}


def processor() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    name = names[0] if names else platform.processor()
    return f"{name} ({llvmlite.binding.get_host_cpu_name()}), {os.cpu_count()} cores"


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--rounds", default=9, show_default=True)
@click.option("--quiet", is_flag=True, help="Leave out the line that names the machine.")
def main(parts: tuple[str, ...], rounds: int, quiet: bool) -> None:
    """Print the tables of docs/speed.md: all of them, or the PARTS named."""
    if not quiet:
        print(f"{processor()}; Python {platform.python_version()}, Numba {numba.__version__}")
    for name in parts or PARTS:
        PARTS[name](rounds)


if __name__ == "__main__":
    main()
