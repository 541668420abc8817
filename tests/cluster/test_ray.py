"""Ray probes outside addresses as it starts, so its tests run where there is no way out."""

import os
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.deploy.tools import lacking, tool

# With a process namespace too, nothing that Ray started can outlive the test.
SEALED = ["unshare", "--map-root-user", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
SEALED += ["sh", "-c", 'PATH="$PATH:/usr/sbin:/sbin" ip link set lo up && "$@"', "sh"]


@pytest.mark.timeout(900)
def test_two_ray_nodes_in_a_network_namespace():
    if not find_spec("ray"):
        lacking("the ray extra")
    tool("unshare", "util-linux")
    if not shutil.which("ip", path=f"{os.environ['PATH']}:/usr/sbin:/sbin"):
        lacking("ip: install iproute2")
    try:
        subprocess.run([*SEALED, "true"], check=True, capture_output=True, text=True)
    except subprocess.CalledProcessError as error:  # the kernel or a container forbids it
        pytest.skip(f"cannot make a network namespace: {error.stderr}")
    tool("prometheus", "prometheus")
    # A short path, since Ray's sockets go in it.
    with tempfile.TemporaryDirectory(prefix="ray", dir="/tmp") as home:
        environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("RAY_", "PYTEST_")) and not name.lower().endswith("_proxy")
        }
        environment |= {"HOME": home, "TMPDIR": home, "RAY_USAGE_STATS_ENABLED": "0"}
        environment["OUTER_NETWORK"] = os.readlink("/proc/self/ns/net")
        inner = [sys.executable, "-m", "pytest", "-x", "-p", "no:cacheprovider", "--durations=5"]
        command = [*SEALED, *inner, Path(__file__).with_name("sealed.py")]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
    print(done.stdout, done.stderr)
    assert done.returncode == 0
    assert "skipped" not in done.stdout.splitlines()[-1]
