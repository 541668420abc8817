"""The GARCH conditional variance as the clutter level, tracked in time or along range."""

from detector.config.detection import Settings
from detector.data.looks import Layout
from detector.levels import factors
from detector.trackers import tracker_named
from detector.trackers.interface import ClutterEstimator, TrackerOptions


def build(settings: Settings, layout: Layout) -> tuple[ClutterEstimator, float]:
    options = TrackerOptions(
        settings.kappa,
        settings.observation_variance,
        settings.coefficients,
        layout.looks_in(settings.decimation),
        settings.guard_cells,
        dwells=layout.look_pulses > 1,
        steady=settings.threshold == "textbook",
        n_sectors=layout.n_sectors,
    )
    tracker, exact = (
        tracker_named(settings.tracker),
        factors.known_level(settings.pfa, layout.summed),
    )
    if settings.axis == "time":
        return tracker.per_cell(layout.width, options), exact
    return tracker.along_range(layout.n_bins, layout.n_cells, options), exact
