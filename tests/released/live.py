"""What a running service shows: its metrics, routes, and the keys of each topic."""

import tempfile
import urllib.request

import numpy as np
from detector.service.settings import ServiceSettings
from prometheus_client.parser import text_string_to_metric_families

from detector import Settings, Subscriber
from detector.config import Config
from detector.service.server import Service
from ingest import Feed
from tests.clutter import noise

KINDS = ("detections", "plots", "profiles")
ROUTES = ("/metrics", "/healthz", "/readyz", "/livez")


def _keys(kind, message):
    nested = {"plots": message.get("plots") or [{}], "status": [message.get("status", {})]}
    inner = {f"{name}.{key}" for name, (first, *_) in nested.items() for key in first}
    return {f"{kind}/{key}" for key in {*message, *inner}}


def shown():
    anywhere, rng, keys = "tcp://127.0.0.1:0", np.random.default_rng(0), set()
    with tempfile.TemporaryDirectory() as folder:
        settings = ServiceSettings(
            input=(anywhere,),
            input_bind=True,
            output=anywhere,
            metrics="127.0.0.1:0",
            checkpoint_dir=folder,
        )
        with (
            Service(Config.of(settings, Settings(axis="range"))) as service,
            Subscriber(service.output_address, kinds=KINDS) as subscriber,
            Feed(service.input_addresses[0], bind=False) as feed,
        ):
            assert subscriber.wait(120)
            while not {"detections/cell", "plots/plots", "profiles/power_db"} <= keys:
                pulses = noise(rng, 100, 64)
                pulses[40:50, 30] += 100
                geometry = {"range0_m": 100.0, "range_step_m": 7.5, "prf_hz": 1000.0}
                feed.send(pulses, azimuth_deg=np.arange(100) * 3.6, time_ns=10**18, **geometry)
                message = subscriber.receive(120)
                while message:
                    keys |= _keys(message["kind"], message)
                    message = subscriber.receive(0)
            base = f"http://{service.metrics_address}"
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            pages = {route: direct.open(base + route).read().decode() for route in ROUTES}
    metrics = {
        " ".join([family.type, family.name, *sorted(sample.labels)])
        for family in text_string_to_metric_families(pages["/metrics"])
        for sample in family.samples
        if family.name.startswith("cfar_")
    }
    return {"metrics": sorted(metrics), "topics": sorted(keys)}
