"""Adam (Kingma and Ba, 2015) on one flat vector.

torch's own asks CUDA at every step whether a graph is being captured, which opens a context on any
GPU that is present. It also imports the compiler, which takes as long as a short run.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM, _MEMORY, _EPSILON = 0.9, 0.99, 1e-5


class Adam:
    """As much of a `torch.optim.Optimizer` as SB3's training asks for."""

    def __init__(self, parameters: Iterable[Tensor], lr: float) -> None:
        self._parameters, self.param_groups, self._steps = list(parameters), [{"lr": lr}], 0
        self._sizes = [each.numel() for each in self._parameters]
        self._mean, self._square = torch.zeros(2, sum(self._sizes))

    def zero_grad(self) -> None:
        """Forget the gradients."""
        for each in self._parameters:
            each.grad = None

    def step(self) -> None:
        """Move the parameters against their gradients."""
        parts = [torch.zeros_like(p) if p.grad is None else p.grad for p in self._parameters]
        gradient = torch.cat([part.reshape(-1) for part in parts])
        self._steps += 1
        self._mean.lerp_(gradient, 1 - _MOMENTUM)
        self._square.lerp_(gradient.square(), 1 - _MEMORY)
        spread = (self._square / (1 - _MEMORY**self._steps)).sqrt_().add_(_EPSILON)
        rate = self.param_groups[0]["lr"] / (1 - _MOMENTUM**self._steps)
        changes = (self._mean / spread).split(self._sizes)
        for each, change in zip(self._parameters, changes, strict=True):
            each.data.sub_(change.view_as(each), alpha=rate)
