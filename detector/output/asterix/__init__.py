"""Plots and antenna messages as ASTERIX."""
