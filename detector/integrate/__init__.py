"""Integration across the beam of a rotating antenna."""

from detector.integrate.beam import BeamIntegrator

__all__ = ["BeamIntegrator"]
