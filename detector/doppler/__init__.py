"""The transforms in front of the loop: dwells to range-Doppler maps, and channels to their sum."""

from detector.config.detection import Settings
from detector.data.looks import Layout
from detector.doppler.bank import FilterBank

__all__ = ["FilterBank", "transform_for"]


def transform_for(settings: Settings, pulses: Layout) -> FilterBank | None:
    """What turns these pulses into looks of one channel; None if they are that already."""
    return FilterBank(settings, pulses) if settings.doppler_bins else None
