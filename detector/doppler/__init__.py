"""The transforms in front of the loop: dwells to range-Doppler maps, and channels to their sum."""

from detector.config.detection import Settings
from detector.data.looks import Layout
from detector.doppler.bank import FilterBank
from detector.doppler.channels import SummedBanks, SummedPulses
from detector.doppler.maps import ReadyMaps

__all__ = ["transform_for"]


def transform_for(
    settings: Settings, pulses: Layout
) -> FilterBank | ReadyMaps | SummedBanks | SummedPulses | None:
    """What turns these pulses into looks of one channel; None if they are that already."""
    if not settings.doppler_bins:
        return SummedPulses(settings, pulses) if pulses.n_channels > 1 else None
    if settings.doppler_maps:
        return ReadyMaps(settings, pulses)
    return SummedBanks(settings, pulses) if pulses.n_channels > 1 else FilterBank(settings, pulses)
