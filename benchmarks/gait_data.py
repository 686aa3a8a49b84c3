"""The public recordings that the gait benchmarks read, and the columns that they read in them."""

from pathlib import Path

from doc_tables import ROOT, SHARED

from stridec.train.simulator import write_simulated

CACHE = ROOT / ".cache/gait"
RECORDED = {
    "joint angles": "joint_angles/*.gz",
    "insoles": "insoles/*.gz",
    "stroke": "stroke_shank_foot_imu/*.gz",
    "foot": "foot_imu_events/*.gz",
    "pocket": "pocket_imu_modes/*.gz",
    "thigh IMUs, flat": "thigh_imu_stairs/*flat*",
    "thigh IMUs, stairs": "thigh_imu_stairs/*stairs_[ud]*",
    "thigh IMUs, up": "thigh_imu_stairs/*stairs_up*",
    "thigh IMUs, down": "thigh_imu_stairs/*stairs_down*",
}
SIMULATED = "simulated walking"
SIMULATED_SUBJECTS, SIMULATED_SECONDS = 6, 15


def both(*parts: str) -> list[str]:
    return [f"{side}_{part}" for side in "lr" for part in parts]


SHANK_ACCELERATIONS = [f"r_shank_acc_{axis}_mps2" for axis in "xyz"]
SHANK_RATES = [f"r_shank_gyro_{axis}_radps" for axis in "xyz"]

STANCE = {"inputs": "r_thigh_pitch_deg,r_shank_pitch_deg", "rates": True, "label": "r_stance"}
SEGMENTS = {"inputs": both("thigh_pitch_deg", "shank_pitch_deg", "foot_pitch_deg"), "rates": True}
PHASE = {"inputs": both("thigh_pitch_deg", "shank_pitch_deg"), "rates": True, "label": "r_stance"}
SHANK = {"inputs": SHANK_ACCELERATIONS + SHANK_RATES, "label": "r_stance_rule"}
INSOLE = {"inputs": [f"r_sensor{n}_N" for n in range(1, 9)]}

LONG_WINDOW = {
    "window": 40,
    "gain_noise": 0.3,
    "pace_noise": 0.4,
    "weight_decay": 0.1,
    "hysteresis": 0.3,
}
PAPER = {"preset": "paper"}
# Xia et al.'s networks have stopped improving on these short trials well before their 100 epochs.
XIA = SEGMENTS | PAPER | {"epochs": 20, "folds": 3}


def files_of(data: str) -> list[Path]:
    if data == SIMULATED:
        return write_simulated(CACHE / "walking", SIMULATED_SUBJECTS, SIMULATED_SECONDS, ("walk",))
    return sorted((SHARED / "data").glob(RECORDED[data]))


def tuning_subjects(subjects: list[str]) -> list[str]:
    """Those on whom presets are chosen: every third, in the order of their names."""
    return sorted(subjects)[::3]
