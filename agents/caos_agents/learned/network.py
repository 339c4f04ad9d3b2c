"""A trained network, run without torch.

The sums are compiled loops and not BLAS, whose rounding varies with the batch. A row's answer must
depend on that row alone, or a policy's exact score would not be that of its play.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from caos_env.arrays import Floats, Floats32
from caos_env.support.jit import compiled

#: Rows at a time, so that the hidden layers stay in the cache.
_CHUNK = 2048

ACTIVATIONS: dict[str, Callable[[Floats32], Floats32]] = {
    "relu": lambda signal: np.maximum(signal, 0),
    "tanh": np.tanh,
}


class Layer(NamedTuple):
    """`inputs @ weight + bias`."""

    weight: Floats32
    bias: Floats32


class Scaling(NamedTuple):
    """What SB3's `VecNormalize` does to the inputs. It clips, so no layer could stand for it."""

    mean: Floats
    std: Floats
    clip: float

    def apply(self, seen: Floats32) -> Floats32:
        """The inputs as the network takes them."""
        return np.clip((seen - self.mean) / self.std, -self.clip, self.clip).astype(np.float32)


class Network(NamedTuple):
    """Dense layers with an activation between them, after an LSTM if it is recurrent."""

    layers: tuple[Layer, ...]
    #: From the inputs and the hidden state, side by side, to the gates in torch's order.
    lstm: Layer | None = None
    #: One of `ACTIVATIONS`.
    activation: str = "relu"
    scaling: Scaling | None = None

    @property
    def state_size(self) -> int:
        """The width of the hidden and cell states together."""
        return 0 if self.lstm is None else len(self.lstm.bias) // 2

    def scores(self, seen: Floats32, state: Floats32) -> Floats32:
        """A score for each action, as `[episodes, actions]`. It updates `state` in place."""
        scores = np.empty((len(seen), len(self.layers[-1].bias)), np.float32)
        for first in range(0, len(seen), _CHUNK):
            rows = slice(first, first + _CHUNK)
            signal = seen[rows] if self.scaling is None else self.scaling.apply(seen[rows])
            signal = signal if self.lstm is None else _recur(self.lstm, signal, state[rows])
            for layer in self.layers[:-1]:
                signal = ACTIVATIONS[self.activation](_dense(signal, *layer))
            scores[rows] = _dense(signal, *self.layers[-1])
        return scores


def _recur(lstm: Layer, seen: Floats32, state: Floats32) -> Floats32:
    hidden, cell = np.hsplit(state, 2)
    let_in, keep, news, let_out = np.hsplit(_dense(np.hstack([seen, hidden]), *lstm), 4)
    cell[:] = _sigmoid(keep) * cell + _sigmoid(let_in) * np.tanh(news)
    hidden[:] = _sigmoid(let_out) * np.tanh(cell)
    return hidden.copy()


def _sigmoid(signal: Floats32) -> Floats32:
    squashed: Floats32 = (np.tanh(signal / 2) + 1) / 2
    return squashed


@compiled
def _dense(signal: Floats32, weight: Floats32, bias: Floats32) -> Floats32:
    out = np.empty((len(signal), len(bias)), np.float32)
    live = np.empty(signal.shape[1] + 1, np.uint64)
    for e in range(len(signal)):
        # Most inputs are 0. Listing the others without a branch is faster than testing each.
        count = 0
        for i in range(signal.shape[1]):
            live[count] = i
            count += signal[e, i] != 0
        for j in range(len(bias)):
            out[e, j] = bias[j]
        for k in range(count):
            row = live[k]
            value = signal[e, row]
            for j in range(len(bias)):
                out[e, j] += value * weight[row, j]
    return out
