"""What is simulated: the radar, its clutter and its targets."""

import math
from dataclasses import dataclass

import numpy as np

from ingest.errors import InputError
from ingest.simulate.checks import check_bounds
from ingest.simulate.patches import Interference, Land, Patch, Rain

CLUTTERS = ("k", "garch", "rayleigh", "weibull")


def seeded(seed: int) -> np.random.Generator:
    if seed < 0:
        raise InputError(f"seed must be at least 0, not {seed}")
    return np.random.default_rng(seed)


@dataclass(frozen=True)
class Target:
    """An echo whose nearest cell is `cell` at `first_pulse`, and that lasts `n_pulses` (or stays).

    `snr_db` is its mean power on the beam's axis over the mean clutter and noise of its cell.
    `speed_mps` is radial, positive when closing; a target that leaves one end of the range
    comes back at the other. `swerling` 0 is steady; 1 and 3 fluctuate from scan to scan, 2 and 4
    from pulse to pulse.
    """

    cell: float
    snr_db: float = 20.0
    speed_mps: float = 0.0
    azimuth_deg: float = 0.0
    turn_deg_s: float = 0.0
    swerling: int = 1
    length_cells: int = 1
    first_pulse: int = 0
    n_pulses: int | None = None

    def __post_init__(self) -> None:
        if self.swerling not in range(5):
            raise InputError(f"swerling must be 0, 1, 2, 3 or 4, not {self.swerling}")
        check_bounds(
            self,
            snr_db=(-100, 200),
            speed_mps=(-1e5, 1e5),
            azimuth_deg=(-360, 360),
            turn_deg_s=(-360, 360),
            length_cells=(1, 4096),
            first_pulse=(0, 1e18),
            n_pulses=(1, 1e18),
        )


@dataclass(frozen=True, kw_only=True)
class Ship(Target):
    """A target that starts at `cell` and `azimuth_deg` and sails over the ground.

    Here `speed_mps` is along `course_deg`, and `turn_deg_s` turns the course, to starboard if
    positive. Beyond either end of the range it gives no echo. It needs a rotating antenna.
    """

    course_deg: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_bounds(self, course_deg=(-360, 360), speed_mps=(0, 1e5))


@dataclass(frozen=True, kw_only=True)
class FloatingTarget(Target):
    """A thin Doppler line that wanders about `doppler_hz` by `wander_hz` (rms), with the period
    `swell_s` of the swell. A drift of `speed_mps` adds its own Doppler and range walk.

    With `swerling` 1 it fades smoothly, its correlation falling to 1/e in `fade_s`, which makes
    the line 0.53 / fade_s Hz wide at -3 dB; with 0 it is steady.
    """

    doppler_hz: float = 0.0
    wander_hz: float = 25.0
    swell_s: float = 7.0
    fade_s: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.swerling > 1:
            raise InputError(f"a floating target's swerling must be 0 or 1, not {self.swerling}")
        check_bounds(
            self,
            doppler_hz=(-1e9, 1e9),
            wander_hz=(0, 1e6),
            swell_s=(1e-3, 1e6),
            fade_s=(1e-6, 1e9),
        )


@dataclass(frozen=True, kw_only=True)
class Scene:
    """A radar over clutter of mean power 1. With `scan_pulses` its antenna rotates.

    `shape` is that of the K or Weibull law: smaller is spikier. `coefficients` are k, alpha and
    beta of `variance[r] = k + alpha * variance[r-1] + beta * power[r-1]`, which runs along
    `garch_axis`; GARCH clutter has the mean power k / (1 - alpha - beta) and white speckle.
    `speckle_pulses`, `texture_pulses` and `texture_cells` are the lags at which correlation
    falls to 1/e; 0 is white. `falloff_db` weakens the clutter from the first cell to the last,
    and `noise_db` adds receiver noise. `beamwidth_deg` is the two-way width at -3 dB. On a
    staring radar a Swerling 1 or 3 target keeps its power for `fade_pulses`.

    `patches` are `Land`, `Rain` and `Interference`. The receiver's gain acts on everything: it
    cycles through `pulse_gains_db` from pulse to pulse, and every `agc_hold_s` is set anew, at
    random, to `agc_step_db` above its nominal value, as much below it, or to that value.
    """

    n_cells: int = 256
    clutter: str = "k"
    shape: float = 1.5
    coefficients: tuple[float, float, float] = (0.5, 0.2, 0.3)
    garch_axis: str = "time"
    speckle_pulses: float = 2.0
    texture_pulses: float = 500.0
    texture_cells: float = 3.0
    falloff_db: float = 0.0
    noise_db: float | None = None
    prf_hz: float = 1000.0
    wavelength_m: float = 0.032
    range0_m: float = 300.0
    range_step_m: float = 15.0
    scan_pulses: int | None = None
    beamwidth_deg: float = 2.0
    fade_pulses: int = 100
    targets: tuple[Target, ...] = ()
    patches: tuple[Land | Rain | Interference, ...] = ()
    pulse_gains_db: tuple[float, ...] = (0.0,)
    agc_step_db: float = 0.0
    agc_hold_s: float = 0.5

    def __post_init__(self) -> None:
        if self.clutter not in CLUTTERS:
            raise InputError(f"clutter must be one of {', '.join(CLUTTERS)}, not {self.clutter!r}")
        if self.garch_axis not in ("time", "range"):
            raise InputError(f"garch_axis must be time or range, not {self.garch_axis!r}")
        check_bounds(
            self,
            n_cells=(1, 2**20),
            shape=(0.1, 1000),
            speckle_pulses=(0, 1e9),
            texture_pulses=(0, 1e9),
            texture_cells=(0, 1e9),
            falloff_db=(-200, 200),
            noise_db=(-200, 200),
            prf_hz=(1e-3, 1e9),
            wavelength_m=(1e-7, 1e3),
            range0_m=(0, 1e9),
            range_step_m=(1e-6, 1e6),
            scan_pulses=(2, 1e9),
            beamwidth_deg=(1e-3, 90),
            fade_pulses=(1, 1e18),
            agc_step_db=(0, 100),
            agc_hold_s=(1e-9, 1e9),
        )
        if not self.pulse_gains_db or not all(abs(gain) <= 100 for gain in self.pulse_gains_db):
            raise InputError(
                f"pulse_gains_db needs gains between -100 and 100, not {self.pulse_gains_db}"
            )
        k, alpha, beta = self.coefficients
        if not (0 < k < math.inf and alpha >= 0 and beta >= 0 and alpha + beta < 1):
            raise InputError(
                "coefficients need k > 0, alpha >= 0, beta >= 0 and alpha + beta < 1, "
                f"not {k}, {alpha}, {beta}"
            )
        for target in self.targets:
            if not 0 <= target.cell <= self.n_cells - 1:
                raise InputError(
                    f"a target's cell must be between 0 and {self.n_cells - 1}, not {target.cell}"
                )
            if isinstance(target, Ship) and self.scan_pulses is None:
                raise InputError("a ship needs a rotating antenna: give scan_pulses")
        for patch in self.patches:
            self._check_patch(patch)

    def azimuth_deg(self, pulse: np.ndarray) -> np.ndarray:
        """Where the antenna points on these pulses: 0 if it stares."""
        if self.scan_pulses is None:
            return np.zeros(len(pulse))
        return pulse % self.scan_pulses * (360 / self.scan_pulses)

    def _check_patch(self, patch: Patch) -> None:
        if not isinstance(patch, Land | Rain | Interference):
            raise InputError(f"patches must be Land, Rain or Interference, not {patch!r}")
        cells = (0, self.n_cells - 1)
        check_bounds(patch, first_cell=cells, last_cell=cells)
        if isinstance(patch, Interference):
            check_bounds(patch, rate_hz=(0, self.prf_hz))
        if patch.width_deg < 360 and self.scan_pulses is None:
            raise InputError("from_deg and to_deg need a rotating antenna: give scan_pulses")


def scatter_targets(
    scene: Scene,
    count: int,
    *,
    snr_db: float = Target.snr_db,
    swerling: int = Target.swerling,
    seed: int = 0,
) -> tuple[Target, ...]:
    """`count` boats spread over the range, at random bearings and speeds of 2 to 12 m/s."""
    rng = seeded(seed)
    return tuple(
        Target(
            cell=round((index + rng.uniform(0.3, 0.7)) / count * (scene.n_cells - 1)),
            snr_db=snr_db,
            speed_mps=float(rng.choice([-1, 1]) * rng.uniform(2, 12)),
            azimuth_deg=rng.uniform(0, 360),
            turn_deg_s=rng.uniform(-0.3, 0.3),
            swerling=swerling,
        )
        for index in range(count)
    )
