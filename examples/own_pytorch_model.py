"""Train a PyTorch model of your own, and validate it as firmware on the emulated Cortex-M4."""

import numpy as np
import torch
from torch import nn

import stridec
from stridec.train.simulator import simulate

WINDOW = 16
COLUMNS = ["r_shank_acc_x_mps2", "r_shank_acc_y_mps2", "r_shank_gyro_z_dps"]


class StanceDetector(nn.Module):
    """Takes (batch, time, channels) in real units: stridec folds the scaling into the weights."""

    def __init__(self, samples: torch.Tensor) -> None:
        super().__init__()
        self.mean, self.std = samples.mean((0, 1)), samples.std((0, 1))
        self.gru = nn.GRU(len(COLUMNS), 12, batch_first=True)
        self.head = nn.Linear(12, 2)

    def forward(self, window: torch.Tensor) -> torch.Tensor:
        sequence, _ = self.gru((window - self.mean) / self.std)
        return self.head(sequence[:, -1])


def windows_of(subjects: range) -> tuple[torch.Tensor, torch.Tensor]:
    """Simulated gait stands in for your recordings."""
    windows, labels = [], []
    for subject in subjects:
        walk = simulate(subject, seconds=8)
        samples = torch.tensor(np.column_stack([walk[name] for name in COLUMNS])).float()
        windows.append(samples.unfold(0, WINDOW, 1).transpose(1, 2))
        labels.append(torch.tensor(walk["r_stance"][WINDOW - 1 :]).long())
    return torch.cat(windows), torch.cat(labels)


torch.manual_seed(0)
known, known_labels = windows_of(range(4))
unseen, unseen_labels = windows_of(range(4, 5))

model = StanceDetector(known)
optimizer = torch.optim.Adam(model.parameters(), 0.02)
for batch in torch.randint(len(known), (200, 128)):
    optimizer.zero_grad()
    nn.functional.cross_entropy(model(known[batch]), known_labels[batch]).backward()
    optimizer.step()

done = stridec.deploy(
    model, "build", calib=known, data=unseen, label=unseen_labels, budget="2ms", max_drop="1%"
)
accuracy, timing = done.validation.accuracy, done.validation.timing
print(
    f"On a simulated subject: float {accuracy.float_accuracy:.1%}, device "
    f"{accuracy.quantized_accuracy:.1%}"
)
print(f"Worst time {1000 * timing.worst_s:.2f} ms: {timing.source}")
print("Passed" if done.passed else "Failed", "- see build/report.html")
raise SystemExit(not done.passed)
