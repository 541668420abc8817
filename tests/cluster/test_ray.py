"""Ray probes outside addresses as it starts, so its tests run where there is no way out."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.deploy.tools import tool

# With a process namespace too, nothing that Ray started can outlive the test.
SEALED = ["unshare", "--map-root-user", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
SEALED += ["sh", "-c", 'PATH="$PATH:/usr/sbin:/sbin" ip link set lo up && "$@"', "sh"]


@pytest.mark.timeout(900)
def test_two_ray_nodes_in_a_network_namespace():
    pytest.importorskip("ray", reason="needs the ray extra")
    try:
        subprocess.run([*SEALED, "true"], check=True, capture_output=True, text=True)
    except (OSError, subprocess.CalledProcessError) as error:
        pytest.skip(f"cannot make a network namespace: {getattr(error, 'stderr', error)}")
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
