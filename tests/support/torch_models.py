"""PyTorch models that between them use every feed-forward operator, and ways to save them."""

import warnings

import torch
from torch import nn
from torch.nn import functional as F


class Formula(nn.Module):
    def __init__(self, formula, *layers):
        super().__init__()
        self.formula, self.layers = formula, nn.ModuleList(layers)

    def forward(self, *inputs):
        return self.formula(*inputs, *self.layers)


def _causal(x, first, second):
    y = F.relu(first(x)[:, :, :-4])
    return F.relu(second(F.pad(y, (8, 0))) + y)[:, :, -1]


def _two_arrays(a, b, left, right, head):
    logits = head(torch.cat([left(a).flatten(1), right(b).mean(2)], 1))
    return logits.softmax(1), logits.argmax(1)


def _pieces(x):
    first, second, third = x.split([2, 1, 3], 2)
    gated = torch.sigmoid(first) * second - 0.5 * third[..., ::2]
    return (
        torch.stack(gated.chunk(2, 1), 1).permute(0, 3, 1, 2).reshape(x.shape[0], -1).clamp(-1.0, 0.7)
    )


S = nn.Sequential
# Each entry makes a model, and gives the shapes of its inputs.
FEED_FORWARD = {
    "perceptron": lambda: (
        S(
            nn.Linear(5, 9),
            nn.BatchNorm1d(9),
            nn.Tanh(),
            nn.Dropout(),
            nn.Linear(9, 3),
            nn.LogSoftmax(1),
        ),
        [(1, 5)],
    ),
    "conv1d": lambda: (
        S(
            nn.BatchNorm1d(6),
            nn.Conv1d(6, 8, 4, padding="same"),
            nn.ReLU6(),
            nn.MaxPool1d(3, 2, ceil_mode=True),
            nn.Conv1d(8, 6, 3, stride=2, dilation=2, groups=2, padding=3),
            nn.LeakyReLU(0.1),
            nn.BatchNorm1d(6),
            nn.Flatten(),
            nn.Linear(36, 4),
        ),
        [(1, 6, 20)],
    ),
    "conv2d": lambda: (
        S(
            nn.Conv2d(3, 6, (3, 2), padding=1, bias=False),
            nn.BatchNorm2d(6),
            nn.ReLU(inplace=True),
            nn.Conv2d(6, 12, 3, stride=2, groups=6, padding=1, padding_mode="reflect"),
            nn.AvgPool2d(3, 2, padding=1),
            nn.ZeroPad2d((1, 0, 2, 1)),
            nn.Conv2d(12, 5, 2),
            nn.AdaptiveAvgPool2d(1),
            nn.Flatten(),
            nn.Sigmoid(),
        ),
        [(1, 3, 9, 11)],
    ),
    "causal": lambda: (
        Formula(_causal, nn.Conv1d(3, 8, 3, padding=4, dilation=2), nn.Conv1d(8, 8, 3, dilation=4)),
        [(1, 3, 16)],
    ),
    "two_arrays": lambda: (
        Formula(_two_arrays, nn.Conv1d(2, 3, 3), nn.Conv1d(4, 5, 2), nn.Linear(23, 4)),
        [(1, 2, 8), (1, 4, 6)],
    ),
    "pieces": lambda: (Formula(_pieces), [(1, 4, 6)]),
}


def make(table, name, seed=0):
    torch.manual_seed(seed)
    module, shapes = table[name]()
    for layer in module.modules():
        if isinstance(layer, nn.modules.batchnorm._BatchNorm):
            for values in (layer.weight.data, layer.running_var):
                values.uniform_(0.5, 2)
            for values in (layer.bias.data, layer.running_mean):
                values.normal_(0, 0.3)
    return module.eval(), shapes


def save(module, shapes, folder, form, **options):
    """`form` is pt2, onnx (the dynamo exporter) or onnx-legacy (the TorchScript one)."""
    examples = tuple(torch.zeros(shape) for shape in shapes)
    path = folder / f"model.{form.partition('-')[0]}"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if form == "pt2":
            torch.export.save(torch.export.export(module, examples, **options), path)
        else:
            torch.onnx.export(
                module, examples, path, dynamo=form == "onnx", verbose=False, **options
            )
    return path
