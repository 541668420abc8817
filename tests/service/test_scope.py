import base64
import http.client
import json
import re
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import closing
from urllib.parse import urlsplit

import numpy as np
import pytest
import zmq

from detector.config import Config
from detector.config.detection import Settings
from detector.service.scope import ScopeServer
from ingest.errors import InputError
from ingest.simulate import Scene, Simulator, Target
from ingest.simulate.live import in_real_time
from tests.deploy.tools import tool

# A steady target a quarter of the way out; when the antenna turns, it lies due east.
TARGET = Target(16, snr_db=35, swerling=0, azimuth_deg=90)
SEA = {"n_cells": 66, "clutter": "rayleigh", "speckle_pulses": 0, "range0_m": 7.5}
STARING = Scene(**SEA, targets=(TARGET,))
ROTATING = Scene(**SEA, targets=(TARGET,), scan_pulses=720, beamwidth_deg=3)
RARE_ALARMS = Config.of(Settings(pfa=1e-7))

ALARM_PIXELS = """id => {
    const canvas = document.getElementById(id), {width, height} = canvas;
    const {data} = canvas.getContext("2d").getImageData(0, 0, width, height), found = [];
    for (let at = 0; at < width * height; at++) {
        const [red, green] = data.subarray(4 * at);
        if (red > 230 && green < 120) found.push([at % width, Math.floor(at / width)]);
    }
    return found.length ? found : null;
}"""


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium-browser") or tool("chromium", "chromium")
    playwright.expect.set_options(timeout=60_000)
    flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture
def page(browser):
    page, errors = browser.new_page(viewport={"width": 1200, "height": 720}), []
    page.set_default_timeout(60_000)
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    page.close()
    assert errors == []


def shown(page, selector):
    from playwright.sync_api import expect

    return expect(page.locator(selector))


def transmit(rig, service, scene, stream):
    """Feed the scene in real time; returns the call that stops it."""
    feed, stopping = rig.feed(service, stream, patient=False), threading.Event()

    def send():
        for block, _ in in_real_time(Simulator(scene), None):
            if stopping.is_set():
                return
            feed.send(block)

    def stop():
        stopping.set()
        thread.join()

    thread = threading.Thread(target=send)
    thread.start()
    rig.stack.callback(stop)
    return stop


def point_at_alarms(rig, page):
    """Move the pointer to the middle of the picture's detections, and read the cursor."""
    x, y = np.median(rig.until(lambda: page.evaluate(ALARM_PIXELS, "picture")), axis=0)
    page.locator("#picture").hover(position={"x": x, "y": y})
    return [float(part) for part in re.findall(r"-?[\d.]+", page.inner_text("#cursor"))]


def request(scope, route, **headers):
    connection = http.client.HTTPConnection(urlsplit(scope.url).netloc, timeout=60)
    connection.request("GET", route, headers=headers)
    return closing(connection.getresponse())


def test_both_displays_put_the_target_where_it_is(rig, page):
    service = rig.serve(RARE_ALARMS)
    transmit(rig, service, STARING, "a-staring")
    transmit(rig, service, ROTATING, "b-rotating")
    scope, asked = rig.stack.enter_context(ScopeServer(service.output_address)), []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(f"{scope.url}?stream=a-staring")

    shown(page, "#state").to_have_text("live")
    shown(page, "#asked").to_have_text("1.0e-7")
    for figure in ("observed", "k", "alpha", "beta", "latency", "pulses", "missing"):
        shown(page, f"#{figure}").to_have_text(re.compile(r"\d"))
    shown(page, "#plots").to_contain_text(re.compile("24[78] m"))
    shown(page, "#show-ppi").to_be_disabled()
    range_m, level_db = point_at_alarms(rig, page)
    assert (range_m, level_db) == (pytest.approx(247.5, abs=8), pytest.approx(35, abs=1))
    assert rig.until(lambda: page.evaluate(ALARM_PIXELS, "profile"))

    page.select_option("#stream", "b-rotating")
    shown(page, "#show-ppi").to_have_attribute("aria-pressed", "true")
    shown(page, "#plots").to_contain_text(re.compile(r"0(89|90)\.\d°"))
    range_m, bearing, _ = point_at_alarms(rig, page)
    assert (range_m, bearing) == (pytest.approx(247.5, abs=10), pytest.approx(90, abs=3))

    page.uncheck("#show-hits")
    rig.until(lambda: not page.evaluate(ALARM_PIXELS, "picture"))
    page.click("#freeze")
    held, pulses = page.inner_text("#pulses"), rig.metrics(service)
    key = ("cfar_pulses_total", "b-rotating")
    rig.until(lambda: rig.metrics(service)[key] > pulses[key] + 700)
    assert page.inner_text("#pulses") == held
    page.click("#freeze")
    shown(page, "#pulses").not_to_have_text(held)
    page.click("#show-waterfall")
    shown(page, "#picture-title").to_have_text("Range and time")
    assert all(url.startswith(scope.url) for url in asked)


def test_the_page_says_what_is_wrong_and_comes_back_by_itself(rig, page, tmp_path):
    output = f"ipc://{tmp_path}/out"
    with ScopeServer(output) as scope:
        page.goto(scope.url)
        shown(page, "#state").to_have_text("no service")
        service = rig.serve(output=output, silent_s=1)
        shown(page, "#state").to_have_text("no feed")
        stop = transmit(rig, service, Scene(n_cells=1), "radar")
        shown(page, "#geometry").to_contain_text("1 cell ")
        stop()
        shown(page, "#state").to_have_text("silent")
        shown(page, "#notice").to_contain_text("No pulses for")
        service.stop()
        shown(page, "#state").to_have_text("no service")
    shown(page, "#state").to_have_text("offline")

    with ScopeServer(output, urlsplit(scope.url).netloc):
        transmit(rig, rig.serve(output=output), STARING, "radar")
        shown(page, "#geometry").to_contain_text("66 cells")
        shown(page, "#notice").to_be_hidden()


def test_a_stream_name_from_the_address_bar_stays_text(rig, page):
    service = rig.serve()
    transmit(rig, service, STARING, "radar")
    scope = rig.stack.enter_context(ScopeServer(service.output_address))
    page.goto(f"{scope.url}?stream=<b>north</b>")
    shown(page, "#notice").to_contain_text("stream <b>north</b>")
    shown(page, "b").to_have_count(0)


def test_profiles_are_asked_for_only_while_a_page_is_open(rig):
    publisher = rig.socket(zmq.XPUB)
    publisher.bind("tcp://127.0.0.1:0")
    scope = rig.stack.enter_context(ScopeServer(publisher.last_endpoint.decode()))

    def next_profile_event():
        return next(event for event in iter(publisher.recv, None) if b"profiles" in event)

    with request(scope, "/events?stream=north"):
        assert next_profile_event() == b"\1profiles/north/"
    assert next_profile_event() == b"\0profiles/north/"


def test_the_relay_carries_the_levels_unchanged(rig):
    service = rig.serve()
    transmit(rig, service, STARING, "radar")
    scope = rig.stack.enter_context(ScopeServer(service.output_address))
    subscriber = rig.listen(service, kinds="profiles")
    with request(scope, "/events?stream=radar") as response:
        events = (json.loads(line[5:]) for line in response if line.strip())
        relayed = next(event for event in events if event.get("n_rows"))
    direct = next(message for message in subscriber if message["msg_seq"] == relayed["msg_seq"])
    assert base64.b64decode(relayed["power_db"]) == direct["power_db"]
    assert relayed["status"] == direct["status"]


def test_wrong_requests_and_addresses_are_refused(rig, tmp_path):
    source = f"ipc://{tmp_path}/out"
    scope = rig.stack.enter_context(ScopeServer(source))
    for route, headers, status in [
        ("/", {"Host": "localhost:8000"}, 200),
        ("/", {"Host": "radar.example"}, 403),
        ("/../server.py", {}, 404),
        ("/events?stream=a/b", {}, 400),
    ]:
        with request(scope, route, **headers) as response:
            assert response.status == status
    with pytest.raises(InputError, match="cannot serve the scope"):
        ScopeServer(source, urlsplit(scope.url).netloc)
    with pytest.raises(InputError, match="looks like tcp://"):
        ScopeServer("nowhere")


def test_the_command_serves_the_page_and_stops_cleanly(tmp_path):
    command = [sys.executable, "-m", "detector.cli", "scope", f"ipc://{tmp_path}/out"]
    with subprocess.Popen(
        [*command, "--listen", "0"], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            address = urlsplit(process.stdout.readline().split()[-1])
            assert address.hostname == "127.0.0.1"
            with closing(http.client.HTTPConnection(address.netloc, timeout=60)) as connection:
                connection.request("GET", "/")
                assert b"<canvas" in connection.getresponse().read()
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 0
        finally:
            process.kill()
