"""The warm start: teach a model the compliant policy, and its critic what that earns."""

import torch
from torch import Tensor

from caos_agents.learned.training.lessons import Lessons
from caos_agents.learned.training.models import Model

_UPDATES, _MINIBATCH, _LEARNING_RATE = 400, 512, 1e-2


def imitate(model: Model, lessons: Lessons, choices: list[int]) -> None:
    """Fit the model to the lessons, slips included, so that it still explores afterwards."""
    seen, _, taught, taken, slips, returns, habits = map(torch.as_tensor, lessons)
    steps, episodes = returns.shape
    optimiser = torch.optim.Adam(model.sb3.policy.parameters(), fused=True)
    for update in range(_UPDATES):
        if model.recurrent:
            step = torch.arange(steps)[:, None]
            at = step, torch.randint(episodes, (1, max(8, _MINIBATCH // steps)))
        else:
            step = torch.randint(steps, (_MINIBATCH,))
            at = step, torch.randint(episodes, (_MINIBATCH,))
        scores, expected = model.judge(seen[at], taken[at])
        logits = scores / model.temperature
        if model.masked:
            logits = logits.masked_fill(habits[step] == 0, -1e8)
        parts = (torch.split(each, choices, -1) for each in (logits, habits[step]))
        components = zip(*parts, taught[at].unbind(-1), strict=True)
        loss = (expected - returns[at]).square().mean() / model.temperature
        for logit, habit, answer in components:
            loss = loss + _cross_entropy(logit, habit, answer, slips[at])
        optimiser.param_groups[0]["lr"] = _LEARNING_RATE * (1 - update / _UPDATES)
        optimiser.zero_grad()
        torch.autograd.backward(loss)
        optimiser.step()


def _cross_entropy(logits: Tensor, habit: Tensor, taught: Tensor, slips: Tensor) -> Tensor:
    """Against a teacher who acts by habit with probability `slips`."""
    odds = logits.log_softmax(-1)
    by_habit = (odds * habit).sum(-1)
    return -torch.lerp(odds.gather(-1, taught[..., None])[..., 0], by_habit, slips).mean()
