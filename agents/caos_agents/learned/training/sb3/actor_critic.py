"""MaskablePPO's policy: a quicker head, a bonus that explores better, and a critic with hints."""

from typing import Any

import torch
from gymnasium.spaces import Box, MultiDiscrete
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from torch import Tensor, nn

#: Taken off the logit of an action that is masked out.
_MASKED = 1e4


class ActorCritic(MaskableActorCriticPolicy):
    """The stock policy builds three torch distributions a call, which costs as much as its net.

    In place of the entropy, it reports a log barrier: the mean log-probability of an action drawn
    by `prior`. Under that bonus an action is tried in inverse proportion to what it loses, where
    under the entropy its odds fall exponentially. So she goes on visiting a deviation until she has
    learned its sequel.

    With `guessing`, her last hidden layer is also taught to predict the hints. Every step teaches
    her then what the others' arms say of their rewards, where a payoff would do so only faintly.
    """

    #: `[values, 1]`: the weights of `prior_odds`.
    prior: Tensor

    def __init__(
        self, space: Box, *arguments: Any, hints: int, guessing: float, **options: Any
    ) -> None:
        #: The actor sees this many columns. The rest are hints for the critic.
        self.visible = space.shape[0] - hints
        self._guessing = guessing if hints else 0.0
        super().__init__(space, *arguments, **options)

    def evaluate_actions(
        self, obs: Tensor, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        # Everything is `[values, batch]`, since torch is slow on short rows.
        legal, taken = action_masks.T.contiguous(), actions.long().reshape(len(obs), -1).T
        head: Any = self.action_net
        hidden = self.mlp_extractor.forward_actor(obs[:, : self.visible])
        logits = torch.addmm(head.bias[:, None] + (legal - 1) * _MASKED, head.weight, hidden.T)
        log_odds, barriers = [], []
        components = zip(self._split(logits), self._split(self.prior * legal), taken, strict=True)
        for logit, prior, action in components:
            odds = logit.log_softmax(0)
            log_odds.append(odds.gather(0, action[None])[0])
            barriers.append((prior / prior.sum(0) * odds).sum(0))
        if self._guessing:
            errors = self._guess(hidden) - obs[:, self.visible :]
            barriers.append(-self._guessing * errors.square().mean(1))
        values = self.value_net(self.mlp_extractor.forward_critic(obs))
        return values, sum(log_odds[1:], log_odds[0]), sum(barriers[1:], barriers[0])

    def _build_mlp_extractor(self) -> None:
        super()._build_mlp_extractor()
        first: Any = self.mlp_extractor.policy_net[0]
        self.mlp_extractor.policy_net[0] = nn.Linear(self.visible, first.out_features)
        if self._guessing:
            hints = self.features_dim - self.visible
            self._guess = nn.Linear(self.mlp_extractor.latent_dim_pi, hints)

    def _split(self, values: Tensor) -> list[Tensor]:
        if isinstance(self.action_space, MultiDiscrete):
            return list(torch.split(values, self.action_space.nvec.tolist()))
        return [values]
