"""A soak of the service under faults: python -m bench.soak

A live PUB feed runs at half the service's top rate, with gaps, repeats, malformed messages and
restarts, while subscribers come, stall and go. Beside it a ship's radar gives contacts, and a
staring one makes observations. At the end the service's counts must equal the feeds' own ledgers,
and its memory must be flat.
"""

import multiprocessing
import random
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import click
import msgpack
import numpy as np
import psutil
import zmq

from bench.served import ServiceProcess, scrape
from bench.transport import N_CELLS, throughput
from detector.service.subscriber import Subscriber
from ingest import Feed
from ingest.simulate import FloatingTarget, Scene, Simulator, scatter_targets

PER_MESSAGE = 16
STREAM = "soak"
MAX_GROWTH = 0.02

_TOPIC = f"pulses/{STREAM}/".encode()
_FAULT_SHARE = 0.002  # of the messages, for each kind of fault
_PRESETS = """
[streams.ship.detector]
preset = "rotating"
[streams.shore.detector]
preset = "small-targets"
"""
_SHIP = Scene(n_cells=256, scan_pulses=720, prf_hz=600.0, shape=5.0, speckle_pulses=0.0)
_SHORE = Scene(n_cells=32, targets=(FloatingTarget(cell=20, snr_db=0.0),))
_OWN_SPEED_MPS = 10.0
_SIDE_BLOCK_S = 0.05
_COUNTS = {
    "missing": "cfar_missing_pulses_total",
    "repeated": "cfar_repeated_pulses_total",
    "rejected": "cfar_rejected_pulses_total",
    "restarts": "cfar_feed_restarts_total",
}


def soak(seconds: float, pulse_hz: float) -> tuple[dict[str, tuple[int, int]], dict[str, float]]:
    """Each count as (what the ledger says, what the service says), and the other figures."""
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ServiceProcess("--checkpoint-dir", folder, "--config", _config_in(folder)) as service,
        Subscriber(service.output_address, kinds=["detections", "contacts"]) as listener,
        ProcessPoolExecutor(3, spawn) as pool,
    ):
        if not listener.wait(60):
            raise RuntimeError("the service did not accept a subscriber")
        process = psutil.Process(service.process.pid)
        feeding = pool.submit(_feed, service.input_address, seconds, pulse_hz)
        sailing = pool.submit(_side_feeds, service.input_address, seconds)
        churning = pool.submit(_churn, service.output_address, seconds)
        heard, memory, sampled = Counter[str](), [], 0.0
        while (message := listener.receive(2)) is not None or not (
            feeding.done() and sailing.done()
        ):
            if message is not None and message["kind"] == "contacts":
                heard.update(contacts=len(message["contacts"]))
            elif message is not None:
                heard.update(pulses=message["n_pulses"], detections=len(message["pulse"]))
            if time.monotonic() - sampled > min(1, seconds / 40):
                scrape(service.metrics_address)
                memory.append(process.memory_info().rss / 2**20)
                sampled = time.monotonic()
        ledger, metrics = feeding.result(), scrape(service.metrics_address)
        visitors = churning.result()

    def total(name: str) -> int:
        return round(sum(value for key, value in metrics.items() if key[0] == name))

    processed, shed = total("cfar_pulses_total"), total("cfar_shed_pulses_total")
    counts = {
        "processed or shed": (ledger["sent"] + sailing.result(), processed + shed),
        **{name: (ledger[name], total(metric)) for name, metric in _COUNTS.items()},
        "malformed messages": (ledger["malformed"], total("cfar_rejected_messages_total")),
        "pulses at the subscriber": (heard["pulses"], processed),
        "detections at the subscriber": (heard["detections"], total("cfar_detections_total")),
        "contact reports at the subscriber": (
            heard["contacts"],
            total("cfar_contact_reports_total"),
        ),
    }
    # Medians, since a passing backlog is no leak; the first quarter is the warm-up.
    _, early, _, late = (float(np.median(part)) for part in np.array_split(memory, 4))
    figures = {
        "pulses a second": ledger["sent"] / ledger["seconds"],
        "pulses shed": shed,
        "subscribers that came and went": visitors,
        "contacts at the end": metrics["cfar_contacts", "ship"],
        "observations": metrics["cfar_tests_total", "shore"] / _SHORE.n_cells,
        "checkpoints": metrics["cfar_checkpoints_total"],
        "log lines": len(service.log),
        "mean latency, ms": 1e3
        * metrics["cfar_latency_seconds_sum", STREAM]
        / metrics["cfar_latency_seconds_count", STREAM],
        "memory in the second quarter, MiB": early,
        "memory in the last quarter, MiB": late,
        "peak memory, MiB": max(memory),
        "memory growth, %": 100 * (late / early - 1),
    }
    return counts, figures


def _config_in(folder: str) -> Path:
    path = Path(folder, "soak.toml")
    path.write_text(_PRESETS)
    return path


def _side_feeds(address: str, seconds: float) -> int:
    """The ship's radar and the staring one, in real time and without faults; the pulses sent."""
    boats = scatter_targets(_SHIP, 12, snr_db=25.0)
    radars = {"ship": Simulator(replace(_SHIP, targets=boats)), "shore": Simulator(_SHORE)}
    with Feed(address, bind=False, patient=False) as feed:
        feed.wait(60)
        started = time.monotonic()
        for index in range(round(seconds / _SIDE_BLOCK_S)):
            time.sleep(max(started + index * _SIDE_BLOCK_S - time.monotonic(), 0))
            for name, radar in radars.items():
                block = radar.read(round(_SIDE_BLOCK_S * radar.scene.prf_hz))[0]
                if name == "ship":
                    sailed_m = np.full(block.n_pulses, index * _SIDE_BLOCK_S * _OWN_SPEED_MPS)
                    block.own_east_m, block.own_north_m = 0.6 * sailed_m, 0.8 * sailed_m
                feed.send(block, stream=name)
    return sum(radar.next_pulse for radar in radars.values())


def _feed(address: str, seconds: float, pulse_hz: float) -> dict[str, float]:
    """Twenty lives of a feed, each on a new connection and numbered from 0; returns the ledger."""
    chance, ledger = random.Random(1), Counter[str]()
    noise = np.random.default_rng(1).standard_normal((997 + PER_MESSAGE, 2 * N_CELLS), np.float32)
    per_life = max(round(seconds * pulse_hz / PER_MESSAGE / 20), 3)
    started = time.monotonic()
    for life in range(20):
        ledger["restarts"] = life
        with zmq.Context() as context, context.socket(zmq.XPUB) as out:
            out.setsockopt(zmq.XPUB_NODROP, 1)  # or the ledger could not know what was lost
            out.connect(address)
            out.recv()
            for index in range(per_life):
                due = started + (life * per_life + index) * PER_MESSAGE / pulse_hz
                time.sleep(max(due - time.monotonic(), 0))
                header = {"v": 1, "seq": index * PER_MESSAGE, "n_pulses": PER_MESSAGE}
                header |= {"n_cells": N_CELLS, "dtype": "cf32_le"}
                frames = [
                    _TOPIC,
                    msgpack.packb(header),
                    noise[chance.randrange(997) :][:PER_MESSAGE],
                ]
                # A loss before a life's first message or after its last can show nowhere.
                fault = int(chance.random() / _FAULT_SHARE) if 0 < index < per_life - 1 else -1
                for message in _with_fault(frames, fault, chance, ledger):
                    out.send_multipart(message, copy=False)
        time.sleep(0.2)  # a real restart takes long enough for the old connection to drain
    return {
        **dict.fromkeys([*_COUNTS, "malformed"], 0),
        **ledger,
        "seconds": time.monotonic() - started,
    }


def _with_fault(frames: list, fault: int, chance: random.Random, ledger: Counter) -> list[list]:
    if fault == 0:
        ledger["missing"] += PER_MESSAGE
        return []
    if fault == 1:
        ledger.update(rejected=PER_MESSAGE, malformed=1)
        return [[*frames[:2], b"cut short"]]
    ledger["sent"] += PER_MESSAGE
    if fault == 2:
        ledger["repeated"] += PER_MESSAGE
        return [frames, frames]
    if fault == 3:
        junk = [
            frames[:2],
            [_TOPIC, b"\xc1" + chance.randbytes(50), b""],
            [b"pulses/\0" + chance.randbytes(20), *frames[1:]],
            [b"pulses/%d/" % chance.getrandbits(60), msgpack.packb({"v": 9}), b""],
        ]
        ledger["malformed"] += len(junk)
        return [*junk, frames]
    return [frames]


def _churn(address: str, seconds: float) -> int:
    """Subscribers that read, watch profiles or stall, beside one that never reads at all."""
    chance, count, end = random.Random(2), 0, time.monotonic() + seconds
    with Subscriber(address):
        while time.monotonic() < end:
            kinds = chance.choice([["detections"]] * 8 + [["plots"], ["contacts"], ["profiles"]])
            with Subscriber(address, kinds=kinds) as visitor:
                visitor.wait(5)
                for _ in range(chance.choice([0, 5])):
                    visitor.receive(0.05)
                time.sleep(chance.uniform(0, 0.5))
            count += 1
    return count


@click.command()
@click.option("--seconds", type=click.FloatRange(1, 86_400), default=600, show_default=True)
@click.option("--pulse-hz", type=click.FloatRange(1), help="[default: half the measured top rate]")
def main(seconds: float, pulse_hz: float | None) -> None:
    """Soak the service; fails unless every count adds up and memory is flat."""
    if pulse_hz is None:
        top_hz = throughput(PER_MESSAGE, repeats=3).service / N_CELLS
        pulse_hz = top_hz / 2
        print(f"top rate: {top_hz:,.0f} pulses of {N_CELLS} cells a second")
    counts, figures = soak(seconds, pulse_hz)
    print(f"{'':36}{'outside':>14}{'service':>14}")
    for name, (outside, inside) in counts.items():
        print(f"{name:36}{outside:14,}{inside:14,}{'' if outside == inside else '  WRONG'}")
    for name, value in figures.items():
        print(f"{name:36}{round(value, 2):28,}")
    if any(outside != inside for outside, inside in counts.values()):
        raise click.ClickException("the counts do not add up")
    if figures["memory growth, %"] > 100 * MAX_GROWTH:
        raise click.ClickException("memory grew")
    print("The counts add up exactly, and memory is flat.")


if __name__ == "__main__":
    main()
