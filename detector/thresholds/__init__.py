"""From a clutter level, or a cell's neighbours, to a decision at a held false-alarm rate."""
