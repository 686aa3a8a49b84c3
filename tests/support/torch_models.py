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
        torch.stack(gated.chunk(2, 1), 1)
        .permute(0, 3, 1, 2)
        .reshape(x.shape[0], -1)
        .clamp(-1.0, 0.7)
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


class Sequence(nn.Module):
    """Optional convolutions, a recurrent layer, and a dense head on the part that `pick` takes."""

    def __init__(self, layer, pick=lambda y, state: y[:, -1], convolutions=None):
        super().__init__()
        self.convolutions, self.layer, self.pick = convolutions, layer, pick
        self.head = nn.Linear(layer.hidden_size * (1 + layer.bidirectional), 4)

    def forward(self, x):
        if self.convolutions:
            x = self.convolutions(x.transpose(1, 2)).transpose(1, 2)
        return self.head(self.pick(*self.layer(x)))


class Tcn(nn.Module):
    """Residual blocks of two causal convolutions, each padded at both ends and then trimmed."""

    def __init__(self, inputs, width, dilations, last_only=True):
        super().__init__()
        self.last_only, self.head = last_only, nn.Linear(width, 3)
        self.entry = nn.Conv1d(inputs, width, 1)
        self.layers = nn.ModuleList(
            nn.Conv1d(width, width, 3, dilation=d, padding=2 * d) for d in dilations for _ in "ab"
        )

    def forward(self, x):
        x = self.entry(x)
        for block in zip(self.layers[::2], self.layers[1::2], strict=True):
            y = x
            for layer in block:
                y = F.relu(layer(y)[:, :, : -layer.padding[0]])
            x = F.relu(x + y)
        return self.head(x[:, :, -1] if self.last_only else x.transpose(1, 2))


def _final_states(y, state):
    return torch.cat([state[-2], state[-1]], 1)


BATCH_FIRST, BOTH = {"batch_first": True}, {"batch_first": True, "bidirectional": True}
SEQUENCE_MODELS = {
    "gru": lambda: (Sequence(nn.GRU(6, 13, 2, **BATCH_FIRST)), [(1, 20, 6)]),
    "lstm": lambda: (Sequence(nn.LSTM(6, 16, 2, **BATCH_FIRST), lambda y, s: y), [(1, 20, 6)]),
    "bilstm": lambda: (Sequence(nn.LSTM(5, 10, 2, **BOTH)), [(1, 12, 5)]),
    "bigru_states": lambda: (Sequence(nn.GRU(5, 7, **BOTH), _final_states), [(1, 9, 5)]),
    "cnn_bilstm": lambda: (
        Sequence(
            nn.LSTM(12, 16, 2, **BOTH),
            convolutions=S(nn.Conv1d(6, 12, 3, padding=1), nn.ReLU(), nn.MaxPool1d(2)),
        ),
        [(1, 24, 6)],
    ),
    "rnn_time_major": lambda: (Sequence(nn.RNN(3, 9), lambda y, s: y[-1]), [(10, 1, 3)]),
    "rnn_relu_batch": lambda: (
        Sequence(nn.RNN(3, 5, nonlinearity="relu", bias=False, **BOTH), lambda y, s: y),
        [(2, 6, 3)],
    ),
    "lstm_cell_output": lambda: (
        Sequence(nn.LSTM(3, 6, **BATCH_FIRST), lambda y, s: s[1][0]),
        [(1, 8, 3)],
    ),
    "tcn": lambda: (Tcn(6, 16, (1, 2, 4)), [(1, 6, 32)]),
}
