"""What the demo's radar looks at."""

from ingest.simulate import FloatingTarget, Scene, Target

STARING = Scene(
    n_cells=256,
    shape=2.0,
    falloff_db=12,
    noise_db=-22,
    range_step_m=3.0,
    fade_pulses=400,
    targets=(
        Target(35, snr_db=22, swerling=0),
        Target(70, snr_db=20, speed_mps=-6, swerling=3),
        Target(140, snr_db=20, speed_mps=9, swerling=1),
        Target(165, snr_db=16, speed_mps=-3, swerling=4),
        Target(235, snr_db=12, speed_mps=4, swerling=1),
    ),
)

ROTATING = Scene(
    n_cells=400,
    shape=2.0,
    speckle_pulses=0.7,
    texture_pulses=12,
    texture_cells=4,
    falloff_db=45,
    noise_db=-30,
    range0_m=60.0,
    range_step_m=7.5,
    scan_pulses=2000,
    targets=(
        Target(130, snr_db=28, azimuth_deg=0, swerling=0, length_cells=2),
        Target(190, snr_db=26, azimuth_deg=235, speed_mps=-12, turn_deg_s=0.5, swerling=3),
        Target(250, snr_db=26, azimuth_deg=62, speed_mps=14, turn_deg_s=0.3, swerling=3),
        Target(300, snr_db=24, azimuth_deg=140, speed_mps=5, turn_deg_s=-0.4, length_cells=3),
        Target(345, snr_db=20, azimuth_deg=305, speed_mps=16, turn_deg_s=-0.2, swerling=4),
    ),
)

FLOATING = Scene(
    n_cells=96,
    shape=1.0,
    speckle_pulses=8,
    noise_db=-20,
    targets=(
        FloatingTarget(24, snr_db=0, swerling=0, wander_hz=15),
        FloatingTarget(52, snr_db=-1, swerling=0, doppler_hz=20, wander_hz=12, swell_s=5),
        FloatingTarget(78, snr_db=3, doppler_hz=-15, wander_hz=15, fade_s=1.5),
    ),
)
