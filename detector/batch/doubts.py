"""Why the settings may not suit a recording, each with advice that helps."""

from detector.config.detection import Settings
from detector.thresholds.tuning import FEWEST_CELLS
from ingest.files import Recording


def doubts_about(recording: Recording, settings: Settings) -> list[str]:
    """Why the settings may not suit the recording."""
    doubts = []
    in_time = settings.method == "garch" and settings.axis == "time"
    in_time &= not settings.observation_pulses
    if in_time and recording.rotates:
        doubts.append("the antenna turns, so --preset rotating or --axis range suits it")
    if in_time and recording.n_cells < FEWEST_CELLS:
        doubts.append(
            f"with fewer than {FEWEST_CELLS} cells there are no neighbours to compare with, so a "
            "target that stays is soon taken for clutter; on I/Q, --preset small-targets finds one"
        )
    frame, dwell = recording.frame_pulses, settings.doppler_bins
    if frame and 0 < dwell < frame and frame % dwell:
        doubts.append(
            f"dwells of {dwell} leave the last {frame % dwell} pulses of each frame of {frame} "
            "untested; choose --doppler-bins that divide it"
        )
    if settings.follow_frames and not (
        frame or dwell or recording.read(1).linear().dtype.kind == "c"
    ):
        doubts.append(
            "it comes in no frames, so its rows are tested along range; "
            "--frame-pulses N reads them as maps of N rows"
        )
    return doubts


def advice_on_learning(recording: Recording, settings: Settings) -> str:
    """What to do about a recording that is too short for the clutter to be learned."""
    if settings.observation_pulses:
        return "a smaller --observation-pulses learns sooner"
    if recording.frame_pulses and not settings.follow_frames:
        return "--preset frames needs no learning"
    return "--method ca --threshold textbook needs no learning"
