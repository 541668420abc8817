"""What can be checked of the container and the unit without an engine or a running systemd."""

import json
import os
import re
import shutil
import subprocess
import sys

import yaml

from bench.served import ServiceProcess
from detector import Subscriber
from detector.config import load_config
from detector.config.service import ServiceSettings
from ingest import Feed
from ingest.simulate import Scene, Simulator, Target
from tests.deploy.tools import DEPLOY, run, tool

DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
UNIT = DEPLOY / "systemd/garch-cfar.service"


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def mounts(service):
    """The source of each mount, by its place in the container."""
    return {mount.split(":")[1]: mount.split(":")[0] for mount in SERVICES[service]["volumes"]}


def test_compose_accepts_the_file_but_not_without_a_password():
    plugin = ["docker", "compose"]
    has_plugin = (
        shutil.which("docker")
        and not subprocess.run([*plugin, "version"], capture_output=True).returncode
    )
    compose = plugin if has_plugin else [tool("docker-compose", "docker-compose")]
    command = [*compose, "-f", DEPLOY / "compose.yaml", "--profile", "demo", "config"]
    resolved = yaml.safe_load(run(*command, env=os.environ | {"GRAFANA_PASSWORD": "x"}).stdout)
    assert set(resolved["services"]) == set(SERVICES)
    refused = subprocess.run(
        command, env=os.environ | {"GRAFANA_PASSWORD": ""}, capture_output=True
    )
    assert refused.returncode
    assert b"choose a password" in refused.stderr


def test_the_containers_agree_on_ports_and_paths():
    settings = load_config(DEPLOY / "container.toml", {}).get(ServiceSettings)
    ports = [
        place.rpartition(":")[2] for place in (*settings.input, settings.output, settings.metrics)
    ]
    assert SERVICES["detector"]["ports"] == [f"127.0.0.1:{port}:{port}" for port in ports]
    assert f"tcp://detector:{ports[0]}" in SERVICES["simulator"]["command"]
    (scraped,) = read_yaml("prometheus/prometheus.yml")["scrape_configs"][0]["static_configs"]
    assert scraped["targets"] == [f"detector:{ports[2]}"]
    cache, config = re.findall(r"(?:NUMBA_CACHE_DIR|GARCH_CFAR_CONFIG)=(\S+)", DOCKERFILE)
    assert set(mounts("detector")) == {settings.checkpoint_dir, cache, config}
    (provider,) = read_yaml("grafana/provisioning/dashboards/garch-cfar.yml")["providers"]
    assert mounts("grafana")[provider["options"]["path"]] == "./grafana/dashboards"
    for service in ("detector", "prometheus", "grafana"):
        assert all(port.startswith("127.0.0.1:") for port in SERVICES[service]["ports"])
        for source in mounts(service).values():
            assert not source.startswith(".") or (DEPLOY / source).exists()


def test_the_image_compiles_all_that_a_start_needs_and_knows_when_it_is_ready(monkeypatch, capfd):
    step = re.search(r"^RUN garch-cfar (compile.*)", DOCKERFILE, re.MULTILINE)[1]
    subprocess.run([sys.executable, "-m", "detector.cli", *step.split()], check=True)
    _, _, probe = json.loads(re.search(r"^ +CMD (.*)", DOCKERFILE, re.MULTILINE)[1])
    monkeypatch.setenv("NUMBA_DEBUG_CACHE", "1")
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    with ServiceProcess() as service:
        assert "127.0.0.1:9464" in probe
        probe = probe.replace("127.0.0.1:9464", service.metrics_address)
        run(sys.executable, "-c", probe)
        assert subprocess.run([sys.executable, "-c", probe.replace("readyz", "none")]).returncode
        cache_log = capfd.readouterr().out
        assert "data loaded" in cache_log
        assert "data saved" not in cache_log
        scene = Scene(n_cells=64, targets=(Target(9),))
        with Subscriber(service.output_address) as listener:
            assert listener.wait(60)
            with Feed(service.input_address, bind=False, timeout=60) as feed:
                feed.send(Simulator(scene).read(5000)[0])
            assert listener.receive(60)["warm"]
    assert not capfd.readouterr().out, "pulses had to wait for a kernel"


def test_systemd_accepts_the_unit_and_rates_it_well_confined(tmp_path):
    analyze = tool("systemd-analyze", "systemd")
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/garch-cfar/bin/garch-cfar", sys.executable))
    assert UNIT.name not in run(analyze, "verify", unit).stderr
    run(analyze, "security", "--offline=true", "--threshold=15", unit)  # 1.5, of 10 for the worst
