import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def recording():
    """The path of a measured recording, by file name; skips where it is not at hand."""

    def find(name):
        folder = os.environ.get("GARCH_CFAR_DATA")
        if not folder:
            pytest.skip("measured recordings are not shipped: set GARCH_CFAR_DATA to their folder")
        path = Path(folder, name)
        if not path.exists():
            pytest.skip(f"{name} is not in GARCH_CFAR_DATA")
        return path

    return find
