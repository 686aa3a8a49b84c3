"""How the TCNs with a long memory are trained: their window, their passages and the mountings."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from stridec.core.graph import executor
from stridec.core.recordings.writing import write_csv
from stridec.pipeline.training_data import CorpusOptions
from stridec.train.corpus import make_dataset
from stridec.train.cross_validation import Plan, train_once
from stridec.train.dataset import windows_in
from stridec.train.inertial_channels import is_speed, sensors_in
from stridec.train.model import Model
from stridec.train.mounting import Mountings
from stridec.train.networks import Tcn
from stridec.train.passages import Passages
from stridec.train.predicting import predictions, quantized
from stridec.train.recipes import RECIPES
from stridec.train.settings import Settings
from stridec.train.splits import at_random
from stridec.train.suiting import suited_to

MOMENTS = RECIPES["moment-tcn"]
SHANK = [
    f"r_shank_{kind}_{axis}_{unit}"
    for kind, unit in (("acc", "mps2"), ("gyro", "dps"))
    for axis in "xyz"
]


def counting(folder, rows, rate_hz=100):
    """Two recordings whose input counts the rows of both, and whose target is that input."""
    for number in range(2):
        count = 10.0 * rows * number + np.arange(rows)
        time = np.arange(rows) / rate_hz
        columns = {"time_s": time, "x": count, "y": count, "mode": (time // 1 % 2)}
        write_csv(folder / f"p{number}.csv", columns)
    return CorpusOptions(folder, "x", target="y")


@pytest.mark.parametrize(
    ("kernel", "depth", "window"), [(3, 1, 31), (2, 1, 20), (5, 2, 60), (4, 3, 64)]
)
def test_a_passage_gives_what_each_of_its_windows_does(kernel, depth, window):
    torch.manual_seed(0)
    settings = Settings(filters=(5,), kernels=(kernel,), block_layers=depth, window=window)
    network = Tcn(settings, 3, 2)
    for hop in (1, 2, network.widest_hop):
        passages = torch.randn(2, network.used + 3 * hop, 3)
        each = [network(passages[:, n * hop :][:, : network.used]) for n in range(4)]
        torch.testing.assert_close(network.along(passages, hop), torch.stack(each, 1))


def test_the_paper_preset_has_the_published_size():
    network = Tcn(MOMENTS.preset("paper"), 25, 2)
    multiplies = sum(weights.numel() for weights in network.parameters() if weights.ndim > 1)
    assert (multiplies, network.used) == (300_160, 249)


@pytest.mark.parametrize(
    ("recipe", "rows", "rate_hz", "window", "is_shortened"),
    [
        ("moment-tcn", 1000, 25, 31, False),
        ("moment-tcn", 2000, 200, 255, False),
        ("moment-tcn", 340, 100, 63, True),
        ("mode-tcn", 4000, 200, 127, False),
        ("mode-tcn", 400, 50, 63, True),
    ],
)
def test_the_memory_is_in_seconds(recipe, rows, rate_hz, window, is_shortened, tmp_path):
    given, recipe = counting(tmp_path, rows, rate_hz), RECIPES[recipe]
    given = replace(given, target=None) if recipe.are_modes else given
    data = make_dataset(given.read(), recipe, recipe.preset())
    settings, notices = suited_to(data, recipe, recipe.preset())
    assert (settings.window, any("are short" in one for one in notices)) == (window, is_shortened)
    own = recipe.preset().changed({"window": 9})
    assert suited_to(data, recipe, own)[0].window == 9


def test_a_passage_keeps_to_its_recording_and_to_its_fold(tmp_path):
    quiet = dict.fromkeys(("noise", "offset_noise", "gain_noise", "reach_noise"), 0.0)
    settings = MOMENTS.preset().changed(quiet | {"window": 31, "tempo_noise": 0.4, "batch": 200})
    data = make_dataset(counting(tmp_path, 150).read(), MOMENTS, settings).with_window(31)
    model = Model(MOMENTS, settings, data)
    scaled, labels = Passages(data, model, settings, 0).draw()
    counts = (scaled * model.spread + model.centre)[..., 0]
    windows = counts.unfold(1, 31, 2)[labels[..., 0].isfinite()]
    np.testing.assert_allclose(windows[:, -1], labels[labels.isfinite()], atol=0.01)
    steps = windows.diff()
    assert len(windows) > 1000 and steps.max() < 10
    np.testing.assert_allclose(steps.min(1).values, steps.max(1).values, atol=0.01)

    fold = at_random(data, 2, 0)[0]
    _, labels = Passages(fold.train, model, replace(settings, tempo_noise=0.0), 0).draw()
    assert set(labels[labels.isfinite()].round().tolist()) <= set(fold.train.labels[:, 0])


def test_a_streamed_score_is_that_of_the_windows(walks):
    settings = MOMENTS.preset().changed({"window": 31, "epochs": 1, "epoch_steps": 5})
    corpus = CorpusOptions(walks[:1], SHANK, target="r_knee_flexion_deg").read()
    data = make_dataset(corpus, MOMENTS, settings).with_window(31)
    trained = train_once(Plan(MOMENTS, settings), data)
    graph = quantized(trained.graph, trained.calibration, "int8", data)
    part = at_random(data, 2, 0)[0].train
    whole = executor.predict(graph, [windows_in(part.batches[0])])[0]
    np.testing.assert_array_equal(predictions(graph, part)[0][1], whole[:, 0])


@pytest.mark.parametrize(
    ("names", "sensors"),
    [
        ("ax ay az gx gy gz", [[[0, 1, 2], [3, 4, 5]]]),
        ("imuGyroZ imuGyroY imuGyroX hip imuAccX imuAccY imuAccZ", [[[2, 1, 0], [4, 5, 6]]]),
        (
            "t_acc_x_g t_acc_y_g t_acc_z_g t_gyro_x_radps t_gyro_y_radps t_gyro_z_radps",
            [[[0, 1, 2], [3, 4, 5]]],
        ),
        (
            "Acc_X(m/s^2) Acc_Y(m/s^2) Acc_Z(m/s^2) Gyr_X(rad/s) Gyr_Y(rad/s) Gyr_Z(rad/s)",
            [[[0, 1, 2], [3, 4, 5]]],
        ),
        ("imu1_accx imu1_accy imu1_accz imu2_accx imu2_accy imu2_accz", [[[0, 1, 2]], [[3, 4, 5]]]),
        ("acc_x acc_y acc_z acc_x_rate acc_y_rate acc_z_rate", [[[0, 1, 2], [3, 4, 5]]]),
        ("euler_x euler_y euler_z heel_x heel_y heel_z rotation_x rotation_y rotation_z", []),
        ("acc_x acc_y gyro_z", []),
    ],
)
def test_the_axes_of_a_sensor_are_told_by_their_names(names, sensors):
    assert sensors_in(names.split()) == sensors


def test_only_speeds_are_zero_at_rest():
    names = [
        "gz",
        "imuGyroX",
        "leftJointVelocity",
        "knee_rate",
        "thigh_acc_x_g",
        "hip_rotation",
        "knee",
    ]
    assert list(map(is_speed, names)) == [True] * 4 + [False] * 3


@pytest.mark.parametrize(("changes", "degrees"), [({}, 20), ({"any_mount": 0.999}, 132)])
def test_a_mounting_turns_a_whole_sensor_as_one(changes, degrees, walks):
    """A rotation that is drawn evenly from all has an RMS angle of 132 degrees."""
    settings = MOMENTS.preset().changed(changes)
    inputs = [*SHANK, "r_shank_pitch_deg"]
    data = make_dataset(
        CorpusOptions(walks[:1], inputs, target="r_force_N").read(), MOMENTS, settings
    )
    torch.manual_seed(0)
    axes = torch.cat([torch.eye(3), torch.eye(3), torch.ones(3, 1)], 1).repeat(2000, 1, 1)
    turned = Mountings(data, settings, torch.zeros(7)).turned(axes)
    torch.testing.assert_close(turned[..., :3], turned[..., 3:6])
    rotations = Rotation.from_matrix(turned[..., :3])
    np.testing.assert_allclose(rotations.as_matrix(), turned[..., :3], atol=1e-5)
    assert np.degrees(np.sqrt(np.mean(rotations.magnitude() ** 2))) == pytest.approx(degrees, 0.05)
    assert (turned[..., 6] == 1).all()


def test_a_recording_that_is_shorter_than_the_window_is_named(tmp_path):
    given = counting(tmp_path, 1000)
    write_csv(tmp_path / "p2.csv", dict.fromkeys(("time_s", "x", "y"), np.arange(99) / 100))
    data = make_dataset(given.read(), MOMENTS, MOMENTS.preset())
    (notice,) = suited_to(data, MOMENTS, MOMENTS.preset())[1]
    assert notice.endswith("within 127 samples of a start: p2.csv of p2.")
