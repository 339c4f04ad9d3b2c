"""MaskablePPO's policy: a quicker head, a bonus that explores better, and a critic with hints."""

from typing import Any

import torch
from gymnasium.spaces import Box, MultiDiscrete
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from torch import Tensor, nn

#: Taken off the logit of an action that is masked out.
_MASKED = 1e4


class QuickPolicy(MaskableActorCriticPolicy):
    """The stock policy builds three torch distributions a call, which costs as much as its net.

    In place of the entropy, it reports the mean log-probability of a habitual action. Under that
    bonus an action is tried in inverse proportion to what it loses, where under the entropy its
    odds fall exponentially. So she goes on visiting a deviation until she has learned its sequel.
    """

    #: `[values, 1]`: the weights of `habits`.
    habits = torch.ones(1, 1)

    def __init__(self, space: Box, *arguments: Any, hints: int, **options: Any) -> None:
        #: The actor sees this many columns. The rest are hints for the critic.
        self.visible = space.shape[0] - hints
        super().__init__(space, *arguments, **options)

    def forward(
        self, obs: Tensor, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        values, components = self._log_odds(obs, _legal(action_masks, len(obs)))
        # The largest of the log-odds, each with Gumbel noise, is a draw from them.
        scores = [
            odds if deterministic else odds - (-torch.rand_like(odds).log()).log()
            for odds in components
        ]
        actions = torch.stack([each.max(0).indices for each in scores], 1)
        return actions.reshape(-1, *self.action_space.shape or ()), values, _of(actions, components)

    def evaluate_actions(
        self, obs: Tensor, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        legal = _legal(action_masks, len(obs))
        values, components = self._log_odds(obs, legal)
        habits = self._split(self.habits * legal)
        bonuses = [
            (habit / habit.sum(0) * odds).sum(0)
            for habit, odds in zip(habits, components, strict=True)
        ]
        taken = _of(actions.long().reshape(len(obs), -1), components)
        return values, taken, sum(bonuses[1:], bonuses[0])

    def _log_odds(self, obs: Tensor, legal: Tensor) -> tuple[Tensor, list[Tensor]]:
        """Values, and each component's `[choices, batch]` log-odds: torch is slow on short rows."""
        for_actor = self.mlp_extractor.forward_actor(obs[:, : self.visible])
        for_critic = self.mlp_extractor.forward_critic(obs)
        head: Any = self.action_net
        logits = torch.addmm(head.bias[:, None] + (legal - 1) * _MASKED, head.weight, for_actor.T)
        return self.value_net(for_critic), [part.log_softmax(0) for part in self._split(logits)]

    def _build_mlp_extractor(self) -> None:
        super()._build_mlp_extractor()
        first: Any = self.mlp_extractor.policy_net[0]
        self.mlp_extractor.policy_net[0] = nn.Linear(self.visible, first.out_features)

    def _split(self, values: Tensor) -> list[Tensor]:
        if isinstance(self.action_space, MultiDiscrete):
            return list(torch.split(values, self.action_space.nvec.tolist()))
        return [values]


def _legal(masks: Any, count: int) -> Tensor:
    """The masks as `[values, batch]` ones and zeros."""
    return torch.as_tensor(masks, dtype=torch.float32).reshape(count, -1).T.contiguous()


def _of(actions: Tensor, components: list[Tensor]) -> Tensor:
    """The log-probability of `[batch, components]` actions."""
    parts = [odds.gather(0, actions.T[n : n + 1])[0] for n, odds in enumerate(components)]
    return sum(parts[1:], parts[0])
