"""Speed beside the peers and the transport, in one run: make bench

Everything compared is timed in turn, round after round, and each figure is a median.
"""

import itertools
import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import click
import llvmlite.binding
import numba
import numpy as np
import psutil

from bench import peers, transport
from bench.served import ServiceProcess
from bench.tables import row, table
from detector import Detector, track
from ingest.simulate import Scene, Simulator

N_CELLS, N_PULSES = 4096, 200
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


def blocks(n_cells: int) -> Iterator[np.ndarray]:
    rng, count = np.random.default_rng(1), max(2, round(POOL_BYTES / (8 * N_PULSES * n_cells)))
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
    rate = rates(
        {
            "defaults": detecting(source),
            "decimation=1": detecting(source, decimation=1),
            'axis="range"': detecting(source, axis="range"),
            "UKF, decimation=1": detecting(source, decimation=1, tracker="ukf"),
            "CKF, decimation=1": detecting(source, decimation=1, tracker="ckf"),
            "CA": detecting(source, method="ca"),
            "OS": detecting(source, method="os"),
            "doppler_bins=16": detecting(source, doppler_bins=16),
            "cfar_ca": over(itertools.repeat(ready), peers.cell_averaging),
            "cfar_os": over(itertools.repeat(ready[:10]), peers.ordered_statistic),
            "bare pass": over(source, lambda block: bare_power(block.view(np.float32), out)),
        },
        rounds,
    )
    table("work", "M cells/s", "beside", "M cells/s", "ratio", "bar", "met")
    for ours, peer, bar in [
        ("defaults", "cfar_ca", 15),
        ("decimation=1", "cfar_ca", 6),
        ('axis="range"', "cfar_ca", 6),
        ("UKF, decimation=1", "decimation=1", 0.25),
        ("CKF, decimation=1", "decimation=1", 0.25),
        ("CA", "cfar_ca", 10),
        ("OS", "cfar_os", 10),
        ("doppler_bins=16", "cfar_ca", None),
        ("defaults", "bare pass", None),
    ]:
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
    command = [sys.executable, "-m", "bench.speed", "--rounds", str(rounds), "--quiet", "detectors"]
    subprocess.run(command, env=os.environ | {"NUMBA_CPU_FEATURES": narrow}, check=True)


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


def widths(rounds: int) -> None:
    sources = {n_cells: blocks(n_cells) for n_cells in (4096, 16_384, 65_536)}
    jobs = {f"{n} {t}": detecting(sources[n], threads=t) for n in sources for t in (1, 2)}
    rate = rates(jobs, rounds)
    table("cells", "ns a cell, one thread", "two threads", "state, bytes a cell")
    for n_cells in sources:
        state = sum(array.nbytes for array in Detector(n_cells).state().values())
        times = (f"{1e9 / rate[f'{n_cells} {threads}']:.2f}" for threads in (1, 2))
        row(n_cells, *times, round(state / n_cells))


def memory(rounds: int) -> None:
    job, resident = detecting(blocks(N_CELLS)), []
    for _ in range(3):
        cells = sum(job() for _ in range(300))
        resident.append(f"{psutil.Process().memory_info().rss / 1e6:.1f}")
    print(f"\nResident MB after each {cells / 1e9:.1f} G cells: {', '.join(resident)}")


def start_up(rounds: int) -> None:
    seconds = []
    for _ in range(4):
        started = time.perf_counter()
        with ServiceProcess():
            seconds.append(time.perf_counter() - started)
    print(f"\n`serve` is ready in {statistics.median(seconds[1:]):.2f} s from the compile cache.")


def service(rounds: int) -> None:
    table("service", "ours", "bare pyzmq", "ratio", "bar", "met", "pulses lost")
    for count in 1, 16:
        rate = transport.throughput(count)
        figures = (f"{each / 1e6:.0f} M cells/s" for each in (rate.service, rate.bare))
        row(
            f"{count} pulse{'s' * (count > 1)} a message",
            *figures,
            *verdict(rate.ratio, 0.5),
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
    for part in (detectors, without_avx512, tracking, widths, memory, start_up, service)
}


def processor() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    name = names[0] if names else platform.processor()
    return f"{name} ({llvmlite.binding.get_host_cpu_name()}), {os.cpu_count()} cores"


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--rounds", default=15, show_default=True)
@click.option("--quiet", is_flag=True, help="Leave out the line that names the machine.")
def main(parts: tuple[str, ...], rounds: int, quiet: bool) -> None:
    """Print the tables of docs/speed.md: all of them, or the PARTS named."""
    if not quiet:
        print(f"{processor()}; Python {platform.python_version()}, Numba {numba.__version__}")
    for name in parts or PARTS:
        PARTS[name](rounds)


if __name__ == "__main__":
    main()
