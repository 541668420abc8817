"""The four companion papers' studies, and what their methods bring to radar data."""
