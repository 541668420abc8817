"""Tracks as the contacts that are reported."""

import math

import numpy as np

from detector.contacts.contact import Contact
from detector.contacts.sectors import NO_TIME
from detector.plots.earth import metres_per_degree


def contacts_of(tracks: np.ndarray, pulses: np.ndarray, own_mps: complex) -> list[Contact]:
    """One for each track, seen on that `PULSE`. Places and velocities are north + j east."""
    contacts = []
    names = ("pulse", "time_ns", "own_east_m", "own_north_m", "latitude_deg", "longitude_deg")
    for (east, north, east_mps, north_mps), (number, moving, missed), own in zip(
        tracks["state"].tolist(),
        tracks[["id", "moving", "missed"]].tolist(),
        pulses[list(names)].tolist(),
        strict=True,
    ):
        pulse, time_ns, own_east, own_north, latitude, longitude = own
        velocity = complex(north_mps, east_mps) if moving else 0j
        offset, closing = complex(north - own_north, east - own_east), velocity - own_mps
        tcpa_s = -(offset / closing).real if abs(closing) > 1e-3 else 0.0
        contact = Contact(
            pulse=pulse,
            id=number,
            east_m=east,
            north_m=north,
            east_mps=velocity.imag,
            north_mps=velocity.real,
            moving=moving,
            range_m=abs(offset),
            bearing_deg=_from_north(offset),
            speed_mps=abs(velocity),
            course_deg=_from_north(velocity),
            missed=missed,
            cpa_m=abs(offset + closing * tcpa_s),
            tcpa_s=tcpa_s,
            own_east_m=own_east,
            own_north_m=own_north,
            own_east_mps=own_mps.imag,
            own_north_mps=own_mps.real,
            time_ns=None if time_ns == NO_TIME else round(time_ns, -3),
        )
        if math.isfinite(latitude + longitude):
            eastward, northward = map(float, metres_per_degree(latitude))
            contact.latitude_deg = latitude + offset.real / northward
            contact.longitude_deg = math.remainder(longitude + offset.imag / eastward, 360)
        contacts.append(contact)
    return sorted(contacts, key=lambda contact: (contact.pulse, contact.id))


def _from_north(vector: complex) -> float:
    return math.degrees(math.atan2(vector.imag, vector.real)) % 360 % 360
