"""The alerts and the dashboard, against a real Prometheus that scrapes a real service."""

import json
import math
import re
import threading

import numpy as np
import pytest
import yaml
import zmq

from bench.served import ServiceProcess, get
from ingest import Feed
from tests.deploy.tools import DEPLOY, prometheus, run, tool, until

DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/garch-cfar.json").read_text())
PANELS = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"]
GROUPS = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
RULES = {rule["alert"]: rule["expr"] for group in GROUPS for rule in group["rules"]}


def filled(expression, stream=".*"):
    """With the dashboard's variables as Grafana would set them."""
    values = {"instance": ".*", "stream": stream, "__rate_interval": "5m", "__range": "30m"}
    return re.sub(r"\$(\w+)", lambda found: values[found[1]], expression)


def transmit(address, stop):
    """A radar that skips one pulse number in 100, beside a sender of junk."""
    rng, seq = np.random.default_rng(0), 0
    with (
        Feed(address, "mast", bind=False, timeout=60) as feed,
        zmq.Context() as context,
        context.socket(zmq.PUB) as junk,
    ):
        junk.linger = 0
        junk.connect(address)
        while not stop.wait(0.05):
            feed.send(rng.exponential(size=(990, 64)), seq=seq)
            junk.send_multipart([b"pulses/mast/", b"junk", b""])
            seq += 1000


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    tool("prometheus", "prometheus")
    folder, stop = tmp_path_factory.mktemp("watched"), threading.Event()
    (folder / "radar.toml").write_text("[streams.absent]\n[streams.mast]\n")
    flags = ["--config", folder / "radar.toml", "--checkpoint-dir", folder, "--silent-s", 5]
    with (
        ServiceProcess(*flags) as service,
        prometheus("prometheus.yml", service.metrics_address, folder) as monitor,
    ):
        radar = threading.Thread(target=transmit, args=(service.input_address, stop))
        radar.start()
        try:
            until(lambda: monitor.query("rate(cfar_pulses_total[5m]) > 0 and cfar_warm == 1"))
            yield service, monitor
        finally:
            stop.set()
            radar.join()


def test_promtool_passes_the_configurations_and_the_rule_tests():
    promtool, folder = tool("promtool", "prometheus"), DEPLOY / "prometheus"
    run(promtool, "check", "config", "--lint-fatal", "prometheus.yml", "cluster.yml", cwd=folder)
    run(promtool, "test", "rules", "alerts_test.yml", cwd=folder)
    cases = yaml.safe_load((folder / "alerts_test.yml").read_text())["tests"]
    checks = [check for case in cases for check in case["alert_rule_test"]]
    assert {check["alertname"] for check in checks if check["exp_alerts"]} == set(RULES)


def test_promtool_passes_the_metrics(watched):
    text = get(watched[0].metrics_address, "/metrics")[1]
    assert 'cfar_latency_seconds_bucket{le="0.1",stream="mast"}' in text
    run(tool("promtool", "prometheus"), "check", "metrics", input=text)


@pytest.mark.parametrize("panel", PANELS, ids=lambda panel: panel["title"])
def test_every_query_of_the_dashboard_returns_numbers(watched, panel):
    assert panel["targets"]
    for target in panel["targets"]:
        for stream in (".*", "mast"):
            expression = filled(target["expr"], stream)
            series = until(lambda: watched[1].query(expression), 20)  # noqa: B023
            assert any(math.isfinite(value) for _, value in series), expression
        for label in re.findall(r"{{(\w+)}}", target.get("legendFormat", "")):
            assert all(label in labels for labels, _ in series)


def test_the_dashboard_shows_what_was_sent(watched):
    def shown(title):
        (panel,) = (panel for panel in PANELS if panel["title"] == title)
        series = watched[1].query(filled(panel["targets"][0]["expr"]))
        return {labels.get("stream"): value for labels, value in series}

    until(lambda: shown("State") == {"mast": 2, "absent": 0})
    until(lambda: shown("Pulses lost")[None] == pytest.approx(0.01, rel=0.1))


def test_the_dashboard_finds_its_variables_and_its_annotation(watched):
    service, monitor = watched
    found = {}
    for variable in DASHBOARD["templating"]["list"][1:]:
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        found[label] = monitor.api(f"label/{label}/values", **{"match[]": filled(selector)})
    assert found == {"instance": [service.metrics_address], "stream": ["absent", "mast"]}
    (restarts,) = DASHBOARD["annotations"]["list"]
    assert [value for _, value in monitor.query(filled(restarts["expr"]).removesuffix("> 0"))] == [
        0
    ]


def test_the_alerts_read_metrics_that_exist_and_notice_the_real_faults(watched):
    monitor = watched[1]
    used = set(re.findall(r"\b(?:cfar|process)_(?!cluster)\w+", " ".join(RULES.values())))
    assert used <= set(monitor.api("label/__name__/values"))

    def raised():
        labels = [alert["labels"] for alert in monitor.api("alerts")["alerts"]]
        found = {(each["alertname"], each.get("stream", each.get("reason"))) for each in labels}
        return found - {("CfarLatencyHigh", "mast")}  # that depends on the machine

    faults = {"CfarFeedSilent": "absent", "CfarPulseLoss": "mast", "CfarMessagesRejected": "header"}
    until(lambda: raised() == set(faults.items()))
