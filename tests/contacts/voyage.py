"""One-bit video of a ship's radar, painted from known courses. Places are east + j north."""

from collections import defaultdict

import numpy as np

from detector import Settings
from detector.pipeline.chain import Chain
from ingest.block import PulseBlock

SPOKES, SCAN_S, CELLS, STEP_M = 720, 2.5, 300, 10.0
EPOCH_NS = 1_700_000_000 * 10**9


def straight(start, velocity=0):
    return lambda seconds: start + velocity * seconds


def video(scans, vessels, own=None, land=None, azimuth=None, step_m=STEP_M, yaw=0, first=0):
    """A vessel's echo is 2 degrees by 40 m, and is missing where its place is NaN."""
    pulse = first * SPOKES + np.arange(scans * SPOKES)
    seconds = pulse * SCAN_S / SPOKES
    bearing = pulse * 360 / SPOKES % 360 if azimuth is None else azimuth
    here = (own or straight(0j))(seconds)
    beam, range_m = 1j * np.exp(-1j * np.deg2rad(bearing)), step_m * np.arange(CELLS)
    lit = np.zeros((len(pulse), CELLS), np.uint8)
    for vessel in vessels:
        with np.errstate(invalid="ignore"):
            offset = (vessel(seconds) - here) / beam
            rows = np.flatnonzero(np.abs(np.angle(offset, deg=True)) < 1)
        lit[rows] |= np.abs(range_m - np.abs(offset[rows, None])) < 20
    if land:
        lit |= land(here[:, None] + beam[:, None] * range_m)
    block = PulseBlock(lit, int(pulse[0]), range0_m=0.0, range_step_m=step_m)
    block.azimuth_deg = (bearing + (yaw(seconds) if yaw else 0)) % 360
    block.pulse_time_ns = EPOCH_NS + np.rint(seconds * 1e9).astype(np.int64)
    if own:
        block.own_east_m, block.own_north_m = here.real, here.imag
    return block


def new_chain():
    return Chain(Settings(preset="rotating"))


def follow(*blocks, chain=None):
    chain = chain or new_chain()
    for block in blocks:
        chain.process(block)
    chain.flush()
    return chain.take_contacts()


def by_id(contacts):
    tracks = defaultdict(list)
    for contact in contacts:
        tracks[contact.id].append(contact)
    return list(tracks.values())


def place(contact):
    return complex(contact.east_m, contact.north_m)


def velocity(contact):
    return complex(contact.east_mps, contact.north_mps)


def error_m(contact, vessel):
    return abs(place(contact) - vessel(contact.pulse * SCAN_S / SPOKES))
