"""The tables of docs/contacts.md: `python -m bench.contacts [STUDY]... [--data FOLDER]`."""

import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import click
import numpy as np

from bench.study import data_option, table
from detector import Settings
from detector.contacts import Contact, ContactSettings
from detector.contacts.tracker import ContactTracker
from detector.pipeline.chain import Chain
from detector.plots import Plot
from ingest.block import PulseBlock
from ingest.files import ReadOptions, open_recording
from ingest.simulate import Scene, Ship, Simulator

SPOKES, SCAN_S, UNSCORED = 720, 2.5, 12
SEA = Scene(
    n_cells=160,
    shape=1.0,
    speckle_pulses=0,
    texture_pulses=4,
    scan_pulses=SPOKES,
    prf_hz=SPOKES / SCAN_S,
)
NEAR_M = 100.0  # a report this near to a ship is that ship's
FALSE_A_SCAN = 0.05  # the plots are allowed this many, even if the contacts have fewer

Fixes = dict[int, list[tuple[int, complex, complex]]]
"""By scan: the id, place and velocity of each report. Vectors are east + j north."""


@dataclass
class Run:
    plots: list[Plot]
    contacts: list[Contact]


def through_chain(blocks: Iterator[PulseBlock], tracked: bool = True, **settings: float) -> Run:
    contact_settings = ContactSettings(track_contacts=tracked)
    chain = Chain(Settings(preset="rotating", **settings), None, contact_settings)
    plots = [plot for block in blocks for plot in chain.process(block)[1]] + chain.flush()
    return Run(plots, chain.take_contacts())


def fleet(snr_db: float, count: int = 8) -> tuple[Ship, ...]:
    """Swerling 1 ships of 3 to 7 m/s, spread around the radar, on courses that stay in range."""
    return tuple(
        Ship(
            cell=50 + 9 * (3 * k % count),
            snr_db=snr_db,
            azimuth_deg=(20 + 360 * k / count),
            speed_mps=3 + k % 5,
            course_deg=(20 + 360 * k / count + (100, 250, 200)[k % 3]) % 360,
        )
        for k in range(count)
    )


def simulated(scene: Scene, scans: int, seed: int = 1) -> PulseBlock:
    block, _ = Simulator(scene, seed).read(scans * scene.scan_pulses)
    return replace(block, samples=np.abs(block.samples) ** 2)


def _towards(degrees: float) -> complex:
    return 1j * np.exp(-1j * np.deg2rad(degrees))


def truth(ship: Ship, scene: Scene, scan: int) -> tuple[complex, complex]:
    """The ship's place and velocity as the beam crosses it on that scan."""
    start = (scene.range0_m + ship.cell * scene.range_step_m) * _towards(ship.azimuth_deg)
    velocity, rate = ship.speed_mps * _towards(ship.course_deg), -np.deg2rad(ship.turn_deg_s)
    place = start
    for _ in range(2):
        turn = np.angle(1j * np.conj(place), deg=True) % 360 / 360
        seconds = (scan + turn) * scene.scan_pulses / scene.prf_hz
        sailed = np.expm1(1j * rate * seconds) / (1j * rate) if rate else seconds
        place = start + velocity * sailed
    return place, velocity * np.exp(1j * rate * seconds)


def fixes_of(reports: list[Plot] | list[Contact], spokes: int = SPOKES) -> Fixes:
    fixes: Fixes = defaultdict(list)
    for each in reports:
        if isinstance(each, Plot):
            fix = 0, each.range_m * _towards(each.azimuth_deg), 0j
        else:
            velocity = complex(each.east_mps, each.north_mps)
            fix = each.id, complex(each.east_m, each.north_m), velocity
        fixes[each.pulse // spokes].append(fix)
    return fixes


def scored(fixes: Fixes, scene: Scene, scans: int) -> dict[str, float]:
    errors, ids, n_reports = [], defaultdict(set), 0
    for scan in range(UNSCORED, scans):
        n_reports += len(fixes[scan])
        for number, ship in enumerate(scene.targets):
            place, velocity = truth(ship, scene, scan)
            if near := [fix for fix in fixes[scan] if abs(fix[1] - place) < NEAR_M]:
                name, at, going = min(near, key=lambda fix, place=place: abs(fix[1] - place))
                errors.append((abs(at - place), abs(going - velocity)))
                ids[number].add(name)
    rms = np.sqrt(np.mean(np.square(errors), axis=0)) if errors else (np.nan, np.nan)
    return {
        "held": len(errors) / max(1, len(scene.targets) * (scans - UNSCORED)),
        "false": (n_reports - len(errors)) / (scans - UNSCORED),
        "error_m": rms[0],
        "error_mps": rms[1],
        "id_changes": sum(len(each) - 1 for each in ids.values()),
    }


def gain(sea: Scene = SEA, scans: int = 50, empty_scans: int = 150) -> list[list[object]]:
    """The signal at which ships are reported on 50 % and 80 % of scans, at equal false reports."""
    spokes, empty = sea.scan_pulses, simulated(sea, empty_scans, seed=2)
    false = scored(fixes_of(through_chain([empty]).contacts, spokes), sea, empty_scans)["false"]
    for pfa in 10 ** -np.arange(4, 12.1, 0.5):
        plots = fixes_of(through_chain([empty], False, pfa=pfa).plots, spokes)
        if (false_plots := scored(plots, sea, empty_scans)["false"]) <= max(false, FALSE_A_SCAN):
            break
    levels, held = np.arange(7.0, 29, 3), []
    for snr_db in levels:
        scene = replace(sea, targets=fleet(snr_db))
        video = simulated(scene, scans)
        reports = through_chain([video], False, pfa=pfa).plots, through_chain([video]).contacts
        held.append([scored(fixes_of(each, spokes), scene, scans)["held"] for each in reports])
    curves = np.maximum.accumulate(held).T
    needed = [np.interp([0.5, 0.8], curve, levels, np.nan, np.nan).round(1) for curve in curves]
    return [
        [f"one scan's plots, at Pfa {pfa:.0e}", false_plots, *needed[0]],
        ["contacts, with the preset", false, *needed[1]],
    ]


def stone_soup(plots: list[Plot], least_plots: int = 4, jolts: float = 0.3) -> Fixes:
    """Global nearest neighbour with an extended Kalman filter, a scan at a time."""
    from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
    from stonesoup.deleter.time import UpdateTimeDeleter
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.initiator.simple import MultiMeasurementInitiator
    from stonesoup.measures import Mahalanobis
    from stonesoup.models.transition import linear
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.tracker.simple import MultiTargetTracker
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import ExtendedKalmanUpdater

    from detector.output.stonesoup import PlotReader

    scans = defaultdict(list)
    for plot in plots:
        scans[plot.pulse // SPOKES].append(plot.as_dict())
    messages = [{"plots": each} for each in scans.values()]
    reader = PlotReader(messages, range_std_m=6, azimuth_std_deg=0.3, prf_hz=SEA.prf_hz)
    moves = linear.CombinedLinearGaussianTransitionModel([linear.ConstantVelocity(jolts)] * 2)
    updater = ExtendedKalmanUpdater(reader.measurement_model)
    gate = DistanceHypothesiser(KalmanPredictor(moves), updater, Mahalanobis(), 3.5)
    associator = GNNWith2DAssignment(gate)
    patient, hasty = (UpdateTimeDeleter(timedelta(seconds=n * SCAN_S)) for n in (5.5, 2.5))
    prior = GaussianState(np.zeros(4), np.diag([0, 6**2, 0, 6**2]))
    initiator = MultiMeasurementInitiator(
        prior, hasty, associator, updater, reader.measurement_model, min_points=least_plots
    )
    fixes: Fixes = defaultdict(list)
    tracker = MultiTargetTracker(initiator, patient, reader, associator, updater)
    for scan, (_, tracks) in zip(scans, tracker, strict=True):
        for track in tracks:
            east, east_mps, north, north_mps = map(float, track.state_vector.ravel())
            place, velocity = complex(east, north), complex(east_mps, north_mps)
            crossed = (scan + np.angle(1j * np.conj(place), deg=True) % 360 / 360) * SCAN_S
            ahead = crossed - (track.timestamp - datetime(1970, 1, 1)).total_seconds()
            fixes[scan].append((hash(track.id), place + velocity * ahead, velocity))
    return fixes


def beside_stone_soup(scans: int = 45) -> Iterator[list[object]]:
    ships = [replace(ship, turn_deg_s=2.0 * (k % 4 == 1)) for k, ship in enumerate(fleet(18))]
    scene = replace(SEA, targets=tuple(ships))
    video = simulated(scene, scans)
    plots = through_chain([video], pfa=1e-3).plots

    def ours() -> Fixes:
        tracker = ContactTracker()
        return fixes_of(tracker.update(plots, video, plot_delay=3) + tracker.flush([]))

    trackers = {"contacts": ours, "Stone Soup": lambda: stone_soup(plots)}
    stone_soup(plots[:20])  # so that its imports are not timed
    for name, tracker in trackers.items():
        started = time.process_time()
        fixes = tracker()
        took_ms = (time.process_time() - started) / scans * 1e3
        figures = [round(value, 2) for value in scored(fixes, scene, scans).values()]
        yield [name, round(len(plots) / scans), *figures, round(took_ms)]


def against_ais(data: Path, mirrored: bool = False, first_scan: int = 0) -> list[object]:
    """A ship is held by a moving contact within 100 m and 6 % of its range, whose velocity is
    within 2 m/s or 30 % of the ship's. The first 20 scans are not scored."""
    ais = np.genfromtxt(data / "marine_solent_ais.csv", delimiter=",", names=True)
    first = first_scan * SPOKES

    def blocks() -> Iterator[PulseBlock]:
        for block in recording.blocks(512):
            if mirrored:
                block = replace(
                    block, azimuth_deg=-block.azimuth_deg % 360, own_east_m=-block.own_east_m
                )
            if block.seq >= first:
                yield block

    with open_recording(data / "marine_solent.npz") as recording:
        started = time.process_time()
        contacts = through_chain(blocks()).contacts
        speed = (recording.n_pulses - first) / recording.prf_hz / (time.process_time() - started)
        first += 20 * SPOKES
        scans = (recording.n_pulses - first) / SPOKES
    contacts = [each for each in contacts if each.pulse >= first]
    moving = [each for each in contacts if each.moving]
    pulse, east, north, east_mps, north_mps = np.array(
        [(c.pulse, c.east_m, c.north_m, c.east_mps, c.north_mps) for c in moving]
    ).T
    sign, held = -1 if mirrored else 1, []
    for ship in ais[(ais["clear"] > 0) & (ais["pulse"] >= first)]:
        apart = np.hypot(sign * east - ship["east_m"], north - ship["north_m"])
        error = np.hypot(sign * east_mps - ship["east_mps"], north_mps - ship["north_mps"])
        near = (np.abs(pulse - ship["pulse"]) < SPOKES / 2) & (apart < 100 + 0.06 * ship["range_m"])
        allowed = max(2, 0.3 * np.hypot(ship["east_mps"], ship["north_mps"]))
        held.append((error[near] < allowed).any())
    counts = (round(n / scans, 1) for n in (len(moving), len(contacts) - len(moving)))
    return [f"{np.mean(held):.2f} of {len(held)}", *counts, round(speed)]


def other_radars(data: Path) -> Iterator[list[object]]:
    scales = {
        "marine_wamos_3scans.npz": ReadOptions(db_per_count=0.01),
        "marine_navico_3scans.npz": ReadOptions(scale="amplitude"),
        "marine_garmin_30scans.npz": ReadOptions(scale="amplitude"),
    }
    for name, options in scales.items():
        with open_recording(data / name, options) as recording:
            run = through_chain(recording.blocks(512))
        last = {each.id: each.moving for each in run.contacts}
        yield [name, len(run.plots), len(last), sum(last.values())]


@click.command()
@click.argument("studies", nargs=-1, type=click.Choice(["gain", "stonesoup", "solent", "others"]))
@data_option
def main(studies: tuple[str, ...], data: Path | None) -> None:
    """Run the STUDIES: by default all, or without --data those on simulated sea."""
    studies = studies or ("gain", "stonesoup", *(("solent", "others") if data else ()))
    if not data and {"solent", "others"} & set(studies):
        raise click.UsageError("--data must name the folder of the measured recordings")
    if "gain" in studies:
        header = ["reports", "false a scan", "dB for 50 %", "dB for 80 %"]
        table("Signal needed on K clutter", header, gain())
    if "stonesoup" in studies:
        header = ["tracker", "plots a scan", "held", "false a scan", "m", "m/s", "id changes"]
        table("Beside Stone Soup", [*header, "ms a scan"], beside_stone_soup())
    if "solent" in studies:
        runs = {"as recorded": {}, "mirrored": {"mirrored": True}, "last half": {"first_scan": 120}}
        header = ["run", "ships held", "moving a scan", "still a scan", "times real time"]
        table("The Solent", header, ([name, *against_ais(data, **runs[name])] for name in runs))
    if "others" in studies:
        table("Other radars", ["recording", "plots", "contacts", "moving"], other_radars(data))


if __name__ == "__main__":
    main()
