import base64
import http.client
import itertools
import json
import re
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import closing
from urllib.parse import urlsplit

import msgpack
import numpy as np
import pytest
import zmq

from detector.config import Config
from detector.config.detection import Settings
from detector.contacts import Contact
from detector.data.results import Detections
from detector.service.profiles import Profiler
from detector.service.scope import ScopeServer
from ingest.block import PulseBlock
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
    # A scan drawn during a stall has wider rows; the next one replaces it.
    east = [pytest.approx(247.5, abs=10), pytest.approx(90, abs=3)]
    rig.until(lambda: point_at_alarms(rig, page)[:2] == east)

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


def test_a_blind_stream_says_why_and_counts_messages(rig, page):
    service = rig.serve(Config.of(Settings(doppler_bins=8)))
    scope, feed = rig.stack.enter_context(ScopeServer(service.output_address)), rig.feed(service)
    page.goto(f"{scope.url}?stream=radar")
    for _ in range(9):
        feed.send(np.ones((50, 8), np.float32))
    shown(page, "#rejected_messages").to_have_text("9")
    shown(page, "#state").to_have_text("blind")
    shown(page, "#notice").to_contain_text(re.compile("refused.*needs complex I/Q"))


def test_a_chosen_cell_shows_its_doppler_line(rig, page):
    service = rig.serve(Config().updated(Settings, preset="small-targets"))
    scope, feed = rig.stack.enter_context(ScopeServer(service.output_address)), rig.feed(service)
    seeds = itertools.count()

    def observe():
        pulses = rig.clutter(1024, seed=next(seeds))
        pulses[:, 11] += np.exp(2j * np.pi * 0.125 * np.arange(1024))
        feed.send(pulses, prf_hz=1000.0)
        page.wait_for_timeout(100)

    page.goto(f"{scope.url}?stream=radar")
    rig.until(lambda: observe() or page.input_value("#cell") == "11")  # that of the first plot
    line = np.array(rig.until(lambda: observe() or page.evaluate(ALARM_PIXELS, "doppler")))
    height = page.locator("#doppler").bounding_box()["height"] - 28
    assert 250 - 500 * (np.median(line[:, 1]) - 8) / height == pytest.approx(125, abs=6)
    width = page.locator("#picture").bounding_box()["width"] - 92
    page.click("#picture", position={"x": 46 + width * 30.5 / 40, "y": 50})
    shown(page, "#cell").to_have_value("30")
    rig.until(lambda: observe() or not page.evaluate(ALARM_PIXELS, "doppler"))


class Bridge:
    """A page that is sent made-up messages: a ship at (5000, 7000) m that heads 090 at 5 m/s."""

    def __init__(self, rig, page):
        self.page, self.count, self.scans = page, itertools.count(), 0
        self.status = {"state": "live", "follows_contacts": True, "coefficients": [], "pfa": 1e-4}
        self.socket = rig.socket(zmq.XPUB)
        self.socket.bind("tcp://127.0.0.1:0")
        page.goto(
            rig.stack.enter_context(ScopeServer(self.socket.last_endpoint.decode())).url
            + "?stream=a"
        )
        awaited = {b"\1profiles/a/", b"\1contacts/a/"}
        while awaited:
            awaited.discard(self.socket.recv())

    def send(self, kind, **message):
        message |= {"v": 1, "stream": "a", "msg_seq": next(self.count)}
        self.socket.send_multipart([f"{kind}/a/".encode(), msgpack.packb(message)])

    def scan(self, **extra):
        """Cells of 30 m to 3 km, with one echo dead ahead at 1500 m."""
        power, profiler = np.ones((360, 100)), Profiler(1024, 1.0)
        power[:2, 49:51] = power[-2:, 49:51] = 1000
        block = PulseBlock(power, 360 * self.scans, range0_m=15.0, range_step_m=30.0, prf_hz=360.0)
        block.azimuth_deg, block.heading_deg = np.arange(360.0), np.full(360, 90.0)
        profiler.add(block, Detections(*[np.empty(0)] * 3, True, power=power, threshold=power + 1))
        self.send("profiles", **profiler.take(), status=self.status, **extra)
        self.scans += 1

    def report(self, id, range_m, bearing_deg, cpa_m=900.0):
        east, north = (
            range_m * np.sin(np.radians(bearing_deg)),
            range_m * np.cos(np.radians(bearing_deg)),
        )
        contact = Contact(
            pulse=0, id=id, east_m=5000 + east, north_m=7000 + north, east_mps=0.0, north_mps=-10.0,
            moving=1, range_m=range_m, bearing_deg=bearing_deg, speed_mps=10.0, course_deg=180.0,
            cpa_m=cpa_m, tcpa_s=125.0, own_east_m=5000.0, own_north_m=7000.0, own_east_mps=5.0,
        )  # fmt: skip
        self.send("contacts", contacts=[contact.as_dict()])

    def pixel(self, east, north, span=3000):
        box = self.page.locator("#picture").bounding_box()
        scale = (min(box["width"] - 12, box["height"]) // 2 - 26) / span
        return (
            box["x"] + box["width"] / 2 + east * scale,
            box["y"] + box["height"] / 2 - north * scale,
        )

    def read(self, pixel):
        self.page.mouse.move(*pixel)
        return [float(part) for part in re.findall(r"-?[\d.]+", self.page.inner_text("#cursor"))]

    def colour(self, pixel):
        box = self.page.locator("#picture").bounding_box()
        read = "at => [...picture.getContext('2d').getImageData(...at, 1, 1).data]"
        return self.page.evaluate(read, [pixel[0] - box["x"], pixel[1] - box["y"]])[:3]

    def drag(self, *pixels):
        self.page.mouse.move(*pixels[0])
        self.page.mouse.down()
        for pixel in pixels[1:]:
            self.page.mouse.move(*pixel)
        self.page.mouse.up()


def test_the_plan_is_north_up_through_zoom_pan_and_units(rig, page):
    bridge, squares = Bridge(rig, page), np.zeros((16, 16), bool)
    squares[10:12, 4:6] = True  # 1 to 2 km north of the ship, and as far west
    land = {"east_m": 1000, "north_m": 3000, "square_m": 500, "size": 16}
    land |= {"own_east_m": 5000, "own_north_m": 7000, "squares": np.packbits(squares).tobytes()}
    bridge.scan()
    bridge.scan(land=land)
    bridge.report(7, 1852.0, 200.0)
    bridge.report(8, 2500.0, 30.0, cpa_m=92.6)
    shown(page, "#contacts tr").to_have_count(2)
    shown(page, "#contacts tr:first-child td").to_have_text(
        ["8", "2500", "030°", "10.0", "180°", "93", "2:05"]
    )
    shown(page, "#contacts .alarming td:first-child").to_have_text("8")
    shown(page, "#picture-title").to_have_text("Plan position, north up")
    echo = [pytest.approx(1500, abs=15), pytest.approx(90, abs=1), 30]
    assert bridge.read(bridge.pixel(1500, 0)) == echo
    assert bridge.colour(bridge.pixel(-1500, 1500))[0] > 100
    assert bridge.colour(bridge.pixel(-1500, -1500))[0] < 40
    contact = np.array(bridge.pixel(1250, 2165))
    corner = page.locator("#picture").bounding_box()
    red = rig.until(lambda: page.evaluate(ALARM_PIXELS, "picture")) + np.array(
        [corner["x"], corner["y"]]
    )
    for place in (contact, bridge.pixel(1250, 2165 - 1800)):  # and its vector's end, in 3 minutes
        assert np.hypot(*(red - place).T).min() < 7

    bridge.read(pixel := bridge.pixel(1500, 0))
    page.mouse.wheel(0, -100)
    shown(page, "#scale").to_have_text("2 km")
    assert bridge.read(pixel) == echo
    bridge.drag(pixel, moved := (pixel[0] - 90, pixel[1] + 40))
    assert bridge.read(moved) == echo
    page.click("#whole")
    page.select_option("#units", "nautical")
    page.click("#zoom-in")
    shown(page, "#scale").to_have_text("1.5 NM")
    assert bridge.read(bridge.pixel(1500, 0, span=2778))[0] == pytest.approx(0.81, abs=0.011)
    shown(page, "#contacts tr:last-child td").to_have_text(
        ["7", "1.00", "200°", "19.4", "180°", "0.49", "2:05"]
    )
    shown(page, "#own").to_contain_text("9.7 kn")
    for _ in range(3):
        bridge.scan()
    shown(page, "#contacts tr").to_have_count(0)


def test_the_guard_zone_alarms_once_for_each_intruder(rig, page):
    bridge = Bridge(rig, page)
    bridge.scan()
    page.click("#guard")
    bridge.drag(bridge.pixel(707, 707), bridge.pixel(1500, 0), bridge.pixel(1414, -1414))
    shown(page, "#zone").to_contain_text(re.compile(r"31[456]° to 04[456]° from the bow"))
    page.click("#freeze")
    for contact in [(1, 900.0, 90.0), (2, 2100.0, 90.0), (3, 1500.0, 10.0), (4, 1500.0, 100.0)]:
        bridge.report(*contact)
    bridge.scan()
    shown(page, "#causes").to_contain_text("Contact 4 in the guard zone")
    seen = page.evaluate("causes.textContent")
    page.click("#acknowledge")
    assert not re.search("Contact [123]|more", seen)
    bridge.report(5, 1500.0, 60.0)
    bridge.report(4, 1400.0, 100.0)
    shown(page, "#causes").to_contain_text("Contact 5")
    assert "Contact 4" not in page.inner_text("#causes")
    bridge.status |= {"state": "blind", "reason": "<b>off</b>", "navigation": "<b>no fix</b>"}
    bridge.scan()
    shown(page, "#causes").to_contain_text("not being watched")
    shown(page, "#cautions").to_have_text("<b>no fix</b>")
    shown(page, "b").to_have_count(0)


@pytest.mark.parametrize(
    ("rate", "tests_a_point", "is_amber"),
    [(3e-4, 1e5, True), (1.9e-4, 1e8, False), (3e-4, 100, False)],
)
def test_the_false_alarm_light_allows_for_chance(
    rig, page, tmp_path, rate, tests_a_point, is_amber
):
    page.goto(rig.stack.enter_context(ScopeServer(f"ipc://{tmp_path}/out")).url)
    point = {"state": "live", "pfa": 1e-4, "exceedance_rate": rate}
    points = [point | {"tests": tests_a_point * index} for index in range(120)]
    judge = "async points => (await import('./panels.js')).isTooHigh(points)"
    assert page.evaluate(judge, points) is is_amber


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
        ("/events?stream=a&cell=-1", {}, 400),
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
