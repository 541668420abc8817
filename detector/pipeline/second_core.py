"""A second process that compiles the later stages into the cache while the first does the earlier.

Numba compiles on one thread. A process that needs a kernel which the other is at waits for it.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict

from numba.core import event

from detector.config.detection import Settings
from detector.data.looks import Layout
from detector.pipeline import builder
from detector.pipeline.cfar import Cfar
from ingest.cores import usable_cores


class _Starter(event.Listener):
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.helper: subprocess.Popen | None = None

    def on_start(self, _: event.Event) -> None:
        if self.helper is None and usable_cores() > 1:
            command = [sys.executable, "-P", "-m", __name__, json.dumps(asdict(self._settings))]
            path = {"PYTHONPATH": os.pathsep.join(sys.path)}
            quiet = subprocess.DEVNULL  # whatever fails there fails here too, and is reported
            self.helper = subprocess.Popen(command, stderr=quiet, env=os.environ | path)

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def compiling_on_two_cores(settings: Settings) -> Iterator[None]:
    """Starts the second process only once a kernel is missing from the cache."""
    starter = _Starter(settings)
    try:
        with event.install_listener("numba:compile", starter):
            yield
    finally:
        if starter.helper is not None:
            starter.helper.kill()
            starter.helper.wait()


def _compile_later_stages(settings: Settings) -> None:
    settings = settings.for_frames(16, True)
    search = builder.build(settings, Layout(2 * settings.guard_cells + 64))
    if isinstance(search, Cfar):
        _, clutter, threshold, _ = search.loop.stages
        for step in *getattr(clutter, "steps", ()), threshold.step:
            step.compile()
        threshold.close_interval(1, 1.0, 0.0, False)
        threshold.precompile()

    from detector.plots.extractor import PlotExtractor

    PlotExtractor(1).flush()


if __name__ == "__main__":
    _compile_later_stages(Settings(**json.loads(sys.argv[1])))
