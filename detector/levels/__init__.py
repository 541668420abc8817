"""The clutter level that a sample is tested against: one file a method.

Each offers `build(settings, layout)`, which gives a `ClutterEstimator` and its exact threshold
factor on Rayleigh clutter.
"""
