"""Exploitability as a curve over training, in Stable-Baselines3's own log."""

from collections.abc import Callable
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from caos_agents.admission import LineUpLike
from caos_agents.comparing.profiles import yardstick
from caos_agents.gamefile import GameLike, game_from
from caos_agents.learned import as_policy
from caos_env.support import inputs

_LOGGED = ("payoff", "exploitability_low", "exploitability_high", "nash_conv_low", "nash_conv_high")


def _as_it_samples(model: Any) -> LineUpLike:
    return as_policy(model, deterministic=not isinstance(model, OnPolicyAlgorithm))


class YardstickCallback(BaseCallback):
    """Logs the profile's `yardstick` as `caos/exploitability_low` and so on, and keeps a `curve`.

    It measures about `every` so many steps, and as training ends. The model takes every seat, and
    samples if it trains by sampling, unless `policies` makes another line-up of it. `options` are
    `yardstick`'s, whose `effort` is quick by default.
    """

    def __init__(
        self,
        game: GameLike,
        every: int,
        policies: Callable[[Any], LineUpLike] = _as_it_samples,
        **options: Any,
    ) -> None:
        super().__init__()
        self._game, self._every = game_from(game), inputs.whole("every", every, 1, 2**62)
        self._policies = policies
        self._options: dict[str, Any] = {"effort": "quick"} | options
        #: For each measurement: the `steps` trained, and what was logged.
        self.curve: list[dict[str, float]] = []

    def _on_rollout_start(self) -> None:
        if not self.curve or self.model.num_timesteps >= self.curve[-1]["steps"] + self._every:
            self._measure()

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._measure()

    def _measure(self) -> None:
        table = yardstick(self._game, self._policies(self.model), **self._options)
        point = {key: float(table[key]["profile"]) for key in _LOGGED}
        self.curve.append({"steps": self.model.num_timesteps} | point)
        for key, value in point.items():
            self.logger.record(f"caos/{key}", value)
        self.logger.dump(self.model.num_timesteps)
