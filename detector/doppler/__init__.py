"""The Doppler stage: dwells of I/Q to range-Doppler maps."""

from detector.doppler.bank import FilterBank

__all__ = ["FilterBank"]
