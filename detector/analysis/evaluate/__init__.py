"""Detectors compared on a user's own clutter: measured Pfa, and Pd at equal measured Pfa."""

from detector.analysis.evaluate.injection import Bursts
from detector.analysis.evaluate.trial import Evaluation, Score, candidates, evaluate

__all__ = ["Bursts", "Evaluation", "Score", "candidates", "evaluate"]
