"""The settings of the contacts stage."""

from dataclasses import dataclass

from detector.config.declare import Declared, setting


@dataclass(frozen=True, kw_only=True)
class ContactSettings(Declared):
    """How the plots of a rotating radar become contacts."""

    track_contacts: bool = setting(
        False, "Follow plots from scan to scan, learn the land, and report contacts."
    )
    contact_scans: int = setting(
        3,
        "Fewest plots that confirm a contact. In clutter it takes more.",
        minimum=2,
        maximum=100,
    )
    contact_max_speed_mps: float = setting(
        25.0, "Speed of the fastest vessel, over the ground.", minimum=1, maximum=1000
    )
    moving_speed_mps: float = setting(
        0.5, "A contact slower than this is not moving.", minimum=0, maximum=100
    )
    longest_ship_m: float = setting(
        450.0, "A fixed echo that is larger than this is land.", minimum=10, maximum=10_000
    )
    scan_seconds: float = setting(
        2.5,
        "Time of one turn, for a stream that gives neither times nor a PRF.",
        minimum=0.01,
        maximum=600,
    )
