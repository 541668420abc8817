import html
import json
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from playwright.sync_api import sync_playwright
from scipy.signal import lfilter

from detector import Detector, Settings
from detector.analysis.findings import analyze
from detector.analysis.report import render
from detector.cli.main import main
from detector.config import load_config
from ingest.block import PulseBlock
from ingest.files import ReadOptions, Recording, open_recording
from ingest.files.recording import Contents
from tests.deploy.tools import tool

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NAME = "<img src=x onerror=alert(1)> & sea.npy"


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


def run(*arguments):
    return CliRunner().invoke(main, ["analyze", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def survey(tmp_path):
    def of(samples, arrays=None, **options):
        np.savez(tmp_path / "clutter.npz", video=samples, **arrays or {})
        with open_recording(tmp_path / "clutter.npz", ReadOptions(variable="video")) as recording:
            return analyze(recording, **options)

    return of


@pytest.fixture(scope="module")
def folder(garch, tmp_path_factory):
    """The command's output on GARCH clutter, as a skewed receiver with a DC offset records it."""
    folder = tmp_path_factory.mktemp("analysis")
    clutter = garch(6, 3000).T * np.linspace(5, 20, 6)
    skewed = 1.1 * (clutter.real * np.cos(0.1) + clutter.imag * np.sin(0.1)) + 1j * clutter.imag
    np.save(folder / NAME, skewed + 136 + 137j)
    outputs = ["-o", folder / "report.html", "--config-out", folder / "radar.toml"]
    result = run(folder / NAME, *outputs, "--pfa", "1e-5", "--prf-hz", "1000")
    assert result.exit_code == 0
    assert result.stdout == (folder / "radar.toml").read_text()
    return folder


def test_the_figures_recover_the_simulation(folder):
    found = json.loads((folder / "report.json").read_text())
    assert found["skipped"] == {}
    receiver = found["recording"]["receiver"]
    assert (receiver["dc_i"], receiver["dc_q"]) == pytest.approx((136, 137), abs=0.3)
    assert (receiver["gain_db"], receiver["phase_deg"]) == pytest.approx((0.83, 5.7), rel=0.25)
    assert found["qmle"]["coefficients"] == pytest.approx([0.5, 0.2, 0.3], abs=0.06)
    others = [found["ekf_likelihood"]["plain"], *found["filters"]["trackers"].values()]
    for other in others:
        assert other["coefficients"] == pytest.approx(found["qmle"]["coefficients"], abs=0.05)
    assert found["mcleod_li"]["clutter"]["p_value"][-1] < 1e-6
    assert found["mcleod_li"]["after_garch"]["p_value"][-1] > 0.01
    assert (
        found["tail"]["laws"]["garch"]["error_db"] < found["tail"]["laws"]["rayleigh"]["error_db"]
    )


def test_the_page_ends_with_a_configuration_that_starts_a_detector(folder):
    page = (folder / "report.html").read_text("utf-8")
    text = re.search(r"<pre>([^<]*)</pre>\s*</body>", page)[1]
    assert html.unescape(text) == (folder / "radar.toml").read_text()
    settings = load_config(folder / "radar.toml", environ={}).get(Settings)
    assert (settings.pfa, settings.axis, settings.decimation) == (1e-5, "time", 1)
    assert settings.coefficients == pytest.approx([0.5, 0.2, 0.3], abs=0.06)
    assert Detector.from_settings(6, settings).settings == settings


def test_the_page_stands_alone_in_a_browser(folder):
    chromium = tool("chromium", "chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page, requests = browser.new_page(offline=True), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((folder / "report.html").as_uri())
        assert NAME in page.inner_text("h1")
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 10
        assert [url for url in requests if not url.startswith("data:")] == [page.url]


def test_rotating_video_is_arranged_along_range(survey):
    video = np.abs(lfilter(np.ones(3), [1], noise(200, 80), axis=1)) ** 2 * np.logspace(2, 0, 80)
    found = survey(video, {"azimuth_deg": (300 + 2.0 * np.arange(200)) % 360})
    settings = found["recommendation"]["settings"]
    assert (settings["axis"], settings["decimation"], settings["guard_cells"]) == ("range", 1, 2)
    assert "by azimuth" in render(found)


def test_plain_noise_gets_no_coefficients(survey):
    found = survey(noise(3000, 1), {"azimuth_deg": np.tile([359.9, 0.1], 1500)})
    assert found["recommendation"]["settings"]["axis"] == "time"
    assert "coefficients" not in found["recommendation"]["settings"]
    assert found["tail"]["closest"] == "rayleigh"
    assert list(found["skipped"]) == ["range"]


def test_the_unit_of_power_changes_nothing(survey, garch):
    power = np.abs(garch(1, 1500).T) ** 2
    plain, tiny = survey(power), survey(power * 1e-30)
    assert tiny["recording"]["mean_power_db"] - plain["recording"][
        "mean_power_db"
    ] == pytest.approx(-300)
    assert tiny["recommendation"] == plain["recommendation"]


def test_a_change_of_doppler_shows_as_drift(survey):
    halves = [lfilter([1], [1, -pole], noise(3000)) for pole in (0.9j, -0.5j)]
    drift = survey(np.concatenate(halves)[:, None])["drift"]
    for part, correlation, doppler in ((slice(100, 200), 0.9, 0.25), (slice(400, 500), 0.5, -0.25)):
        assert np.mean(drift["correlation"][part]) == pytest.approx(correlation, abs=0.05)
        assert np.mean(drift["doppler"][part]) == pytest.approx(doppler, abs=0.02)


def test_the_level_is_followed_on_staggered_pulses_and_across_a_gap(tmp_path):
    times = np.cumsum(np.tile([1e-3, 3e-3], 2000)) + 3.0 * (np.arange(4000) >= 2000)
    level_db = 8 * np.sin(2 * times)
    np.savez(tmp_path / "a.npz", iq=(noise(4000) * 10 ** (level_db / 20))[:, None], when=times)
    run(tmp_path / "a.npz", "--variable", "iq", "--pulse-times", "when", "-o", tmp_path / "a.html")
    found = json.loads((tmp_path / "a.json").read_text())
    level = {name: np.array(found["level"][name]) for name in ("time", "level_db", "deviation_db")}
    at = level["time"] + times[0]
    offset = found["recording"]["mean_power_db"] - 10 * np.log10(2)
    gap = (at > 4) & (at < 7.1)
    assert np.median(np.abs(level["level_db"] + offset - 8 * np.sin(2 * at))[~gap]) < 1
    assert level["deviation_db"][gap].max() > 3 * np.median(level["deviation_db"][~gap])


def test_a_stagger_sets_the_pulse_times(survey):
    level = survey(noise(301, 1), stagger=[1e-3, 2e-3, 4e-3])["level"]
    assert level["intervals"] == pytest.approx({"least": 1e-3, "median": 2e-3, "most": 4e-3})
    assert level["time"][-1] == pytest.approx(0.7)


def altered(samples, where, value):
    samples[where] = value
    return samples


def test_blanking_does_not_shift_the_offset(survey):
    found = survey(altered(noise(1500, 2) + 100, np.s_[500:900], 0))
    assert found["notes"] == ["800 samples are blanked, and were left out."]
    assert found["recording"]["receiver"]["dc_i"] == pytest.approx(100, abs=0.1)
    assert found["slow_time"]["lag"] == 1


def test_missing_pulses_keep_their_place():
    pulses = lfilter([1], [1, -0.8], noise(6000, 2), axis=0)
    blocks = [PulseBlock(pulses[seq : seq + 4], seq, prf_hz=1e3) for seq in range(0, 6000, 6)]
    contents = Contents(4000, 2, lambda n_pulses: iter(blocks))
    found = analyze(Recording(Path("lossy"), "test", contents, ReadOptions(), ExitStack()))
    assert found["notes"] == ["1,998 pulses are missing, at 999 place(s)."]
    assert found["slow_time"]["speckle"][:6] == pytest.approx(0.8 ** np.arange(6), abs=0.04)
    assert found["level"]["intervals"]["most"] == pytest.approx(3e-3)


AWKWARD = {
    "three samples": (noise(3, 1), "10 finite samples"),
    "two pulses": (np.abs(noise(2, 300)) ** 2, "32 pulses"),
    "short and correlated": (lfilter([1], [1, -0.99], noise(150, 1), axis=0), "too short"),
    "mostly zero": ((np.abs(noise(100, 60)) > 2.4).astype(np.uint8), "are zero"),
    "one echo": (altered(np.zeros((100, 20)), (51, 3), 9), "are zero"),
    "holes": (altered(noise(400, 5), np.s_[::7, 1:], np.inf), "left out"),
    "clipped": (np.clip(noise(3000, 1).view(float), -2, 2).view(complex), "full scale"),
    "fixed echoes": (altered(noise(100, 9), np.s_[:, 4], 30), "Fixed echoes"),
}


@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_recordings_get_a_report_that_says_so(survey, tmp_path, kind):
    samples, remark = AWKWARD[kind]
    found = json.loads(json.dumps(survey(samples), allow_nan=False))
    assert remark in " ".join([*found["notes"], *found["skipped"].values()])
    (tmp_path / "radar.toml").write_text(found["recommendation"]["configuration"])
    assert load_config(tmp_path / "radar.toml", {}).get(Settings).coefficients is None
    if kind in ("three samples", "two pulses", "one echo"):
        assert remark in render(found)


@pytest.mark.parametrize(
    ("samples", "flags", "cause"),
    [
        (np.zeros((50, 4)), [], "same value"),
        (np.full((50, 4), np.nan), [], "finite"),
        (noise(50, 1) * 1e170, [], "too large"),
        (noise(50, 1), ["--axis", "range"], "one range cell"),
        (noise(50, 4), ["--cell", "4"], "from 0 to 3"),
        (noise(50, 4), ["--pfa", "2"], "pfa must be at most"),
        (noise(50, 4), ["--decimation", "0"], "decimation must be at least"),
        (noise(50, 4), ["--stagger-ms", "1,-1"], "positive"),
        (noise(50, 4), ["--stagger-ms", "1;2"], "such as"),
        (noise(50, 4), ["--pulse-times", "absent"], "is no file"),
        (np.abs(noise(50, 4)), ["--pulse-times", "a.npy"], "200 pulse times for 50"),
        (noise(50, 4), ["-o", "a.npy"], "already an input"),
        (noise(50, 4), ["-o", "a.json"], "another output"),
        (noise(50, 4), ["-o", "nowhere/a.html"], "no folder"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, monkeypatch, samples, flags, cause):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", samples)
    result = run("a.npy", *flags)
    assert result.exit_code != 0
    assert cause in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]


def test_measured_sea_decorrelates_as_the_paper_found(recording):
    with open_recording(recording("sea_ipix269_high_vv.npy"), ReadOptions()) as sea:
        found = analyze(sea)
    assert 8 <= found["slow_time"]["lag"] <= 14
    assert found["tail"]["closest"] != "rayleigh"
    assert found["mcleod_li"]["clutter"]["p_value"][-1] < 1e-6
