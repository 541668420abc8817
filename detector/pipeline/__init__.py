"""The stages joined up: `Detector`, and `Chain`, which adds plots and contacts."""
