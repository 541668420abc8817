"""A recording made ready for statistics: gaps marked, and the receiver's own errors removed."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_opening

from detector.analysis.correlation import MIN_PULSES_FOR_LEVEL, standardised
from ingest.errors import InputError
from ingest.files import Recording

# A longer gap is shortened to this: no correlation is measured across it either way.
_LONGEST_GAP = 1024
_MIN_SAMPLES_FOR_BALANCE = 2000
_BLANKED_RUN = 16
_ROTATING_DEG = 20.0


@dataclass(frozen=True, slots=True)
class Clutter:
    """The first pulses of a recording.

    `raw` is I/Q or linear power as the file has it, and `numbers` and `azimuth_deg` go with its
    rows. `pulses` is the same corrected, in units of the mean power `level`, with NaN for invalid
    samples and for missing pulses; `rows` says where each row of `raw` went. `receiver` holds the
    corrections made to I/Q, and `notes` what a reader of the results should know.
    """

    recording: Recording
    raw: np.ndarray
    numbers: np.ndarray
    azimuth_deg: np.ndarray | None
    pulses: np.ndarray
    rows: np.ndarray
    level: float
    receiver: dict[str, float]
    notes: list[str]

    @property
    def zero_share(self) -> float:
        return np.count_nonzero(self.pulses == 0) / np.isfinite(self.pulses).sum()

    @property
    def thresholded(self) -> bool:
        return self.zero_share > 0.5

    @property
    def rotating(self) -> bool:
        if self.azimuth_deg is None:
            return False
        known = self.azimuth_deg[np.isfinite(self.azimuth_deg)]
        return len(known) > 1 and bool(np.ptp(np.unwrap(known, period=360)) > _ROTATING_DEG)


def power_of(samples: np.ndarray) -> np.ndarray:
    return np.abs(samples) ** 2 if np.iscomplexobj(samples) else samples


def without_zeros(samples: np.ndarray) -> np.ndarray:
    """Zeros become gaps, as they are to the detector: they are blanking, not calm clutter."""
    return np.where(samples == 0, np.nan, samples)


def levelled(pulses: np.ndarray) -> np.ndarray:
    """Each cell in units of its own mean power; a blank cell becomes NaN."""
    if len(pulses) < MIN_PULSES_FOR_LEVEL:
        return pulses
    level = np.ma.masked_invalid(power_of(pulses)).mean(axis=0).filled(0)
    with np.errstate(invalid="ignore"):
        return pulses / (np.sqrt(level) if np.iscomplexobj(pulses) else level)


def read_clutter(recording: Recording, max_samples: int) -> Clutter:
    """Read whole pulses from the start of the file, up to about `max_samples` samples."""
    raw, numbers, azimuth_deg = _read(recording, max(1, max_samples // recording.n_cells))
    notes = list(recording.warnings)
    if len(raw) < recording.n_pulses:
        notes.append(f"Only the first {len(raw):,} of {recording.n_pulses:,} pulses were analysed.")

    samples = _checked(raw, recording, notes)
    receiver = _correct_receiver(samples) if recording.is_complex else {}
    peak = np.nanmax(np.abs(samples))
    samples /= peak
    mean = np.nanmean(power_of(samples))
    samples /= np.sqrt(mean) if recording.is_complex else mean

    rows = _rows(numbers, notes)
    pulses = np.full((rows[-1] + 1, recording.n_cells), np.nan, samples.dtype)
    pulses[rows] = samples
    level = float(mean * peak ** (2 if recording.is_complex else 1))
    clutter = Clutter(recording, raw, numbers, azimuth_deg, pulses, rows, level, receiver, notes)
    if clutter.thresholded:
        notes.append(
            f"{clutter.zero_share:.0%} of the samples are zero: the radar has thresholded or "
            "blanked them. The statistics describe the echoes left, not the clutter, and no "
            "false-alarm rate can be promised."
        )
    if recording.is_complex and len(samples) >= MIN_PULSES_FOR_LEVEL:
        fixed = np.mean(np.abs(np.ma.masked_invalid(samples).mean(axis=0)) ** 2)
        if fixed > 0.25:
            notes.append(
                f"Fixed echoes hold {fixed:.0%} of the power, and GARCH does not describe them. "
                "Coherent mode (doppler_bins) separates them from what moves."
            )
    return clutter


def _read(recording: Recording, wanted: int) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    samples, numbers, azimuths = [], [], []
    left = wanted
    for block in recording.blocks():
        if block.n_cells != recording.n_cells:
            break
        samples.append(block.linear())
        numbers.append(block.seq + np.arange(block.n_pulses))
        if block.azimuth_deg is not None:
            azimuths.append(block.azimuth_deg)
        left -= block.n_pulses
        if left <= 0:
            break
    return (
        np.concatenate(samples)[:wanted],
        np.concatenate(numbers)[:wanted],
        np.concatenate(azimuths)[:wanted] if len(azimuths) == len(samples) else None,
    )


def _checked(raw: np.ndarray, recording: Recording, notes: list[str]) -> np.ndarray:
    """A copy in double precision, with NaN for what is not a measurement."""
    samples = raw.astype(np.complex128 if recording.is_complex else np.float64)
    invalid = ~np.isfinite(samples)
    if not recording.is_complex:
        invalid |= samples < 0
    if invalid.any():
        notes.append(f"{invalid.sum():,} samples are NaN, infinite or negative, and were left out.")
    if recording.is_complex:
        # Blanking carries no DC offset. A coarse converter gives zeros too, but not runs of them.
        run = np.ones((_BLANKED_RUN, 1))
        blanked = binary_opening(samples == 0, run) | binary_opening(samples == 0, run.T)
        if blanked.any():
            notes.append(f"{blanked.sum():,} samples are blanked, and were left out.")
        invalid |= blanked
    valid = samples[~invalid]
    if len(valid) == 0:
        raise InputError(f"{recording.path}: every sample is blanked or not a finite number")
    if np.all(valid == valid[0]):
        raise InputError(f"{recording.path}: every sample has the same value: there is no clutter")
    if recording.is_complex and not 1e-140 < np.abs(valid).max() < 1e140:
        raise InputError(f"{recording.path}: the I/Q is too large or too small to square")
    notes += _converter_notes(valid)
    samples[invalid] = np.nan
    return samples


def _rows(numbers: np.ndarray, notes: list[str]) -> np.ndarray:
    """The row of each pulse, with room left for the missing ones. A restart leaves none."""
    steps = np.diff(numbers)
    if (steps > 1).any():
        missing = steps[steps > 1] - 1
        notes.append(f"{missing.sum():,} pulses are missing, at {len(missing):,} place(s).")
    steps = np.clip(steps, 1, _LONGEST_GAP)
    if steps.sum() > 4 * len(numbers):
        steps = np.minimum(steps, 4)
        notes.append("Most pulses are missing, so long gaps were shortened: lags are approximate.")
    return np.cumsum(np.append(0, steps))


def _converter_notes(samples: np.ndarray) -> list[str]:
    """Clipping and coarse quantisation, either of which bends the measured tail."""
    values = samples.view(np.float64)[:: 1 + len(samples) // 1_000_000 | 1]
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) <= 64 < len(values) // 10:
        return [f"The samples take only {len(levels)} values: quantisation shapes the statistics."]
    # Unclipped, the outermost value is about the rarest.
    ends = (counts, counts[::-1]) if np.iscomplexobj(samples) else (counts[::-1],)
    clipped = sum(end[0] for end in ends if end[0] > 5 + 2 * end[1:4].max(initial=0))
    if clipped:
        share = 100 * clipped / len(values)
        return [f"{share:.2g}% of the values are at full scale: clipping cuts the tail short."]
    return []


def _correct_receiver(samples: np.ndarray) -> dict[str, float]:
    """Remove the DC offset and the I/Q imbalance in place, and say how large they were."""
    # The median over cells, because a fixed echo also gives its own cell a mean.
    means = np.ma.masked_invalid(samples).mean(axis=0).compressed()
    offset = complex(np.median(means.real), np.median(means.imag))
    samples -= offset
    found = {"dc_i": offset.real, "dc_q": offset.imag}

    unit = standardised(samples)
    unit = unit[np.isfinite(unit)]
    if len(unit) < _MIN_SAMPLES_FOR_BALANCE or not (unit.real.any() and unit.imag.any()):
        return found
    gain = unit.real.std() / unit.imag.std()
    skew = np.corrcoef(unit.real, unit.imag)[0, 1]
    if 0.5 < gain < 2 and abs(skew) < 0.5:  # anything larger is the signal, not the receiver
        samples.real = (samples.real / gain - skew * samples.imag) / np.sqrt(1 - skew**2)
        found |= {"gain_db": 20 * np.log10(gain), "phase_deg": np.degrees(np.arcsin(skew))}
    return found
