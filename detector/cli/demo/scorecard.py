"""What the service reported, held against the simulator's truth."""

from collections import deque
from typing import Any

import numpy as np

from ingest.simulate import Scene
from ingest.wording import counted

_KEPT_BLOCKS = 100  # the truth of more pulses than a plot can span
_KEPT_LATENCIES = 100_000
_SETTLED_S = 60


class Scorecard:
    """Detections count once the detector is warm. A target is found if a plot covers its echo."""

    def __init__(self, scene: Scene, pfa: float) -> None:
        self._scene, self._pfa = scene, pfa
        self._echoes, self._hits, self._plots = np.zeros((3, len(scene.targets)), np.int64)
        self._truths: deque[np.ndarray] = deque(maxlen=_KEPT_BLOCKS)
        self._latencies_s: deque[tuple[float, float]] = deque(maxlen=_KEPT_LATENCIES)
        self._tests = self._false_alarms = self._false_plots = self._warm_up_pulses = 0
        self.pulses = 0

    def add_detections(self, message: dict[str, Any], truth: np.ndarray, trip_s: float) -> None:
        """The answer to one block, that block's truth, and the time from sending to hearing."""
        n_cells, n_targets = self._scene.n_cells, len(self._scene.targets)
        self.pulses += message["n_pulses"]
        self._truths.append(truth)
        self._latencies_s.append((message["latency_ns"] / 1e9, trip_s))
        if not message["warm"]:
            self._warm_up_pulses += message["n_pulses"]
            return
        detected = np.array(message["pulse"], np.int64) * n_cells + message["cell"]
        echoes = truth["pulse"] * n_cells + truth["cell"]
        self._tests += message["n_pulses"] * n_cells - len(np.unique(echoes))
        self._false_alarms += int(np.count_nonzero(~np.isin(detected, echoes)))
        self._echoes += np.bincount(truth["target"], minlength=n_targets)
        self._hits += np.bincount(truth["target"][np.isin(echoes, detected)], minlength=n_targets)

    def add_plots(self, message: dict[str, Any]) -> None:
        truth = np.concatenate(self._truths)
        for plot in message["plots"]:
            covered = np.ones(len(truth), bool)
            for key in ("pulse", "cell"):
                covered &= (plot[f"first_{key}"] <= truth[key]) & (
                    truth[key] <= plot[f"last_{key}"]
                )
            self._plots[np.unique(truth["target"][covered])] += 1
            self._false_plots += not covered.any()

    def summary(self) -> str:
        scene = self._scene
        lines = ["target  range m  speed m/s  SNR dB  Swerling  Pd a pulse  plots"]
        for index, target in enumerate(scene.targets):
            echoes, plots = self._echoes[index], self._plots[index]
            pd = f"{self._hits[index] / echoes:.2f}" if echoes else "-"
            lines.append(
                f"{index + 1:6}  {scene.range0_m + scene.range_step_m * target.cell:7.0f}  "
                f"{target.speed_mps:9.0f}  {target.snr_db:6.0f}  {target.swerling:8}  {pd:>10}  "
                f"{plots:5}  {'found' if plots else 'MISSED'}"
            )
        found = np.count_nonzero(self._plots)
        measured = "not measured: the detector was still warming up"
        if self._tests:
            measured = (
                f"{self._false_alarms / self._tests:.2e} measured, {self._pfa:.2e} asked "
                f"({self._false_alarms:,} false alarms in {self._tests:,} tests)"
            )
        if self._tests and self.pulses < _SETTLED_S * scene.prf_hz:
            measured += (
                "\n         A young threshold errs more: --seconds 60 gives a fairer figure."
            )
        inside, trip = 1e3 * np.quantile(np.array(self._latencies_s), [0.5, 0.99], axis=0).T
        return "\n".join(
            [
                *lines,
                "",
                f"Targets  {found} found, {len(scene.targets) - found} missed; "
                f"{counted(self._false_plots, 'plot')} on clutter",
                f"Pfa      {measured}",
                f"Latency  median {inside[0]:.2f} ms, p99 {inside[1]:.2f} ms in the service",
                f"         median {trip[0]:.2f} ms, p99 {trip[1]:.2f} ms from feed to subscriber",
                f"Pulses   {self.pulses:,} answered, the first {self._warm_up_pulses:,} warming up",
            ]
        )
