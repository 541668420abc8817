"""A seeded radar simulator: clutter, moving targets and their truth, block by block."""

from ingest.simulate.scene import CLUTTERS, Scene, Target, scatter_targets
from ingest.simulate.simulator import Simulator
from ingest.simulate.targets import TRUTH

__all__ = ["CLUTTERS", "TRUTH", "Scene", "Simulator", "Target", "scatter_targets"]
