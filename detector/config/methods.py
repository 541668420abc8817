"""The builder's table of methods: the module of `detector.levels` that builds each."""

METHOD_MODULES = {
    "garch": "garch",
    "ca": "range_window",
    "go": "range_window",
    "so": "range_window",
    "os": "range_window",
    "map": "clutter_map",
}
