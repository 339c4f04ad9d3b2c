"""Standardised inputs for training, which a finished network absorbs into its first layer."""

import numpy as np

from caos_agents.learned.network import Layer, Network
from caos_env.arrays import Floats32

#: A column's spread is taken as at least this share of its range, or a rare flag would be huge.
_LEAST_SPREAD = 0.2


class Scale:
    """Drops the columns of a sample that are constant or repeat another, and centres the rest."""

    def __init__(self, sample: Floats32) -> None:
        self._size, extent = sample.shape[1], np.ptp(sample, axis=0)
        first = {sample[:, n].tobytes(): n for n in np.flatnonzero(extent > 1e-6)[::-1]}
        self._columns = np.array(sorted(first.values()) or [0])
        kept = sample[:, self._columns].astype(float)
        self._centre = kept.mean(axis=0)
        spread = np.maximum(kept.std(axis=0), _LEAST_SPREAD * extent[self._columns])
        self._gain = 1 / np.where(spread > 0, spread, 1)
        self.width = len(self._columns)

    def __call__(self, seen: Floats32) -> Floats32:
        """`[steps, size]` inputs as `[steps, width]`."""
        scaled = seen.take(self._columns, axis=1)
        scaled -= self._centre.astype(np.float32)
        scaled *= self._gain.astype(np.float32)
        return scaled

    def absorbed(self, network: Network) -> Network:
        """The network that does to raw inputs what this one does to scaled ones."""
        if network.lstm:
            return network._replace(lstm=self._absorbed(network.lstm))
        return Network((self._absorbed(network.layers[0]), *network.layers[1:]))

    def _absorbed(self, layer: Layer) -> Layer:
        scaled = layer.weight[: self.width] * self._gain[:, None]
        further = layer.weight[self.width :]  # An LSTM's state, which stays as it is.
        weight = np.zeros((self._size, len(layer.bias)), np.float32)
        weight[self._columns] = scaled
        bias = layer.bias - self._centre @ scaled
        return Layer(np.vstack([weight, further]), bias.astype(np.float32))
