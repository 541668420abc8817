"""The real tools that the deployment files are written for."""

import json
import os
import re
import shutil
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

from bench.served import get

DEPLOY = Path(__file__).parents[2] / "deploy"


def lacking(what):
    """Skip the test; but in CI, which installs all that the tests need, fail it."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def tool(name, package):
    return shutil.which(name) or lacking(f"{name}: install {package}")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def until(condition, patience_s=120):
    deadline = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never came to pass"
        time.sleep(0.1)
    return result


class Prometheus:
    def __init__(self, address):
        self.address = address

    def api(self, route, **parameters):
        status, body = get(self.address, f"/api/v1/{route}?{urlencode(parameters)}")
        assert status == 200, (parameters, body)
        return json.loads(body)["data"]

    def query(self, expression):
        """The (labels, value) of each series."""
        result = self.api("query", query=expression)["result"]
        return [(series["metric"], float(series["value"][1])) for series in result]


@contextmanager
def prometheus(shipped, target, folder):
    """A server on a shipped configuration, but quicker, and with `target` as its one address."""
    program = tool("prometheus", "prometheus")
    text, n_addresses = re.subn(
        r"[\w.]+:9464", target, (DEPLOY / "prometheus" / shipped).read_text()
    )
    assert n_addresses == 1
    config = yaml.safe_load(text.replace("refresh_interval: 5s", "refresh_interval: 1s"))
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    (folder / shipped).write_text(yaml.safe_dump(config))
    flags = [f"--config.file={folder / shipped}", f"--storage.tsdb.path={folder / 'tsdb'}"]
    log = folder / "prometheus.log"
    with log.open("w") as file:
        process = subprocess.Popen(
            [program, *flags, "--web.listen-address=127.0.0.1:0"], stderr=file
        )
    try:
        until(lambda: "Server is ready" in log.read_text() or process.poll() is not None)
        assert process.poll() is None, log.read_text()
        listening = until(lambda: re.search(r'"Listening on".* address=(\S+)', log.read_text()))
        yield Prometheus(listening[1])
    finally:
        process.kill()
        process.wait()
