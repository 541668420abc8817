"""The live trackers, ranked on the sea recordings as `garch-cfar evaluate` ranks them."""

from bench.companions.common import Options
from bench.study import table
from detector import Settings
from detector.analysis.evaluate import Bursts, evaluate
from detector.config.detection import TRACKERS

PFA = 1e-3
BURSTS = Bursts(scr_db=tuple(range(0, 25, 3)))


def report(options: Options) -> None:
    detectors = {name: Settings(pfa=PFA, tracker=name) for name in TRACKERS}
    rows = []
    for name, cell in options.sea().items():
        scores = evaluate(
            cell[:, None], Settings(pfa=PFA), detectors=detectors, bursts=BURSTS
        ).scores
        cells = {
            score.name: f"{score.scr_for(0.5):.1f} dB, {score.pfa / PFA:.2f}" for score in scores
        }
        rows.append([name, *(cells[tracker] for tracker in TRACKERS)])
    table(
        f"Signal-to-clutter ratio for Pd 0.5 at a measured Pfa of {PFA}, and Pfa over that asked",
        ["recording", *TRACKERS],
        rows,
    )
