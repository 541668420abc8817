"""A seeded radar simulator: clutter, land, rain, targets and their truth, block by block."""

from ingest.simulate.patches import Interference, Land, Rain, Region
from ingest.simulate.scene import CLUTTERS, FloatingTarget, Scene, Ship, Target, scatter_targets
from ingest.simulate.simulator import Simulator
from ingest.simulate.targets import TRUTH

__all__ = [
    "CLUTTERS",
    "TRUTH",
    "FloatingTarget",
    "Interference",
    "Land",
    "Rain",
    "Region",
    "Scene",
    "Ship",
    "Simulator",
    "Target",
    "scatter_targets",
]
