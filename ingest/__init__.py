"""Bytes and files to checked blocks of pulses."""
