import csv
import io

import pytest
from click.testing import CliRunner

from detector.cli.main import main


class Commands:
    @staticmethod
    def run(*arguments, status=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    def detect(self, *arguments):
        """The (pulse, cell, snr_db) that `detect` prints."""
        rows = csv.DictReader(io.StringIO(self.run("detect", *arguments).stdout))
        return [(int(row["pulse"]), int(row["cell"]), float(row["snr_db"])) for row in rows]


@pytest.fixture(scope="session")
def cli():
    return Commands()


@pytest.fixture(scope="session")
def scans(cli, tmp_path_factory):
    """Six turns of a simulated radar with three boats."""
    path = tmp_path_factory.mktemp("scans") / "scans.npz"
    flags = ["--cells", 70, "--pulses", 6000, "--scan-pulses", 1000, "--snr-db", 30]
    cli.run("simulate", path, *flags, "--swerling", 0)
    return path
