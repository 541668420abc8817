"""Plots of a rotating radar followed from scan to scan, and the land learned beside them."""

from detector.config.contacts import ContactSettings
from detector.contacts.contact import Contact

__all__ = ["Contact", "ContactSettings"]
