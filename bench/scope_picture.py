"""Retakes docs/images/scope.png: the scope, in Chromium, on a simulated coast with ships.

python -m bench.scope_picture
"""

import io
import shutil
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright

from bench.served import ANY_PORT
from detector.config import Config
from detector.config.detection import Settings
from detector.config.service import ServiceSettings
from detector.service.scope import ScopeServer
from detector.service.server import Service
from detector.service.subscriber import Subscriber
from ingest import Feed
from ingest.simulate import Land, Scene, Ship, Simulator, Target

OUTPUT = Path(__file__).parents[1] / "docs/images/scope.png"
SCAN_PULSES, SCANS, BLOCK_PULSES = 720, 60, 40


def coast(from_deg: int, to_deg: int, nearest_cell: int) -> list[Land]:
    """A ragged shore that comes nearest in the middle, with the shadow that it casts."""
    bearings = np.arange(from_deg, to_deg, 2)
    off = np.linspace(-1, 1, len(bearings))
    bays = 14 * np.sin(bearings / 6) + 7 * np.sin(bearings / 2.3)
    shore = (nearest_cell + 130 * off**2 + bays).astype(int).clip(max=390)
    depth = (48 - 30 * off**4 + 10 * np.cos(bearings / 4)).astype(int)
    return [
        Land(
            first_cell=cell, last_cell=min(cell + deep, 399), from_deg=deg, to_deg=deg + 2,
            power_db=24, roughness_db=4,
        )
        for deg, cell, deep in zip(bearings.tolist(), shore.tolist(), depth.tolist(), strict=True)
    ]  # fmt: skip


def ship(
    cell: int, azimuth_deg: float, speed_mps: float, course_deg: float, turn: float = 0
) -> Ship:
    return Ship(
        cell, 27, speed_mps, azimuth_deg, turn, swerling=3, length_cells=3, course_deg=course_deg
    )


SCENE = Scene(
    n_cells=400,
    shape=4.0,
    speckle_pulses=0.5,
    texture_pulses=4,
    texture_cells=3,
    falloff_db=22,
    noise_db=-18,
    prf_hz=SCAN_PULSES / 2.5,
    range0_m=50.0,
    range_step_m=10.0,
    scan_pulses=SCAN_PULSES,
    patches=(*coast(-76, 24, 235), *coast(128, 196, 275)),
    targets=(
        ship(250, 62, 6.0, 244),
        ship(290, 255, 7.5, 110),
        ship(150, 100, 5.0, 20, 0.25),
        ship(200, 190, 6.0, 80),
        ship(130, 335, 4.5, 270, -0.2),
        *(
            Target(cell, 26, azimuth_deg=deg, swerling=0)
            for cell, deg in [(190, 20), (320, 92), (300, 225)]
        ),
    ),
)


def main() -> None:
    config = Config().updated(Settings, preset="rotating")
    places = {"input": ANY_PORT, "input_bind": True, "output": ANY_PORT, "metrics": "off"}
    with (
        Service(config.updated(ServiceSettings, **places)) as service,
        ScopeServer(service.output_address) as scope,
        Subscriber(service.output_address) as answers,
        Feed(service.input_addresses[0], "simulated", bind=False) as feed,
        sync_playwright() as driver,
    ):
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1360, "height": 780})
        page.goto(f"{scope.url}?stream=simulated")
        page.select_option("#units", "nautical")
        simulator = Simulator(SCENE)
        answers.wait()
        for _ in range((SCANS * SCAN_PULSES + SCAN_PULSES // 3) // BLOCK_PULSES):
            feed.send(simulator.read(BLOCK_PULSES)[0])
            answers.receive()
            page.wait_for_timeout(30)
        shot = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
        browser.close()
    shot.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE).save(
        OUTPUT, optimize=True
    )
    print(f"{OUTPUT}: {OUTPUT.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
