"""The PettingZoo parallel environment: a thin adapter over a batch of one episode."""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Dict, Space
from pettingzoo import ParallelEnv

from caos_env.adapters.episode import episode_of
from caos_env.adapters.rendering import RENDER_FPS, RENDER_MODES, Screen, checked_mode
from caos_env.adapters.vector import VectorEnv
from caos_env.arrays import Floats32
from caos_env.chance import episode_seeds
from caos_env.receipts import Ledger, Notary, Receipt
from caos_env.settings import Phase, Settings
from caos_env.support import inputs
from caos_env.support.errors import CaosError

ByAgent = dict[str, Any]

_UNSTARTED = "call reset() first"
_ACT = Phase.ACT


class CaosEnv(ParallelEnv):  # type: ignore[misc]
    """Agents who share a bandit, and may pass each other signed receipts of what they saw."""

    metadata: dict[str, Any] = {  # noqa: RUF012 (PettingZoo's convention)
        "name": "caos_v0",
        "render_modes": list(RENDER_MODES),
        "render_fps": RENDER_FPS,
        "is_parallelizable": True,
    }

    def __init__(
        self,
        settings: Settings,
        *,
        flat: bool = False,
        factored: bool | None = None,
        strict: bool = False,
        key: bytes | None = None,
        render_mode: str | None = None,
    ) -> None:
        self.settings = settings
        self.flat = inputs.truth("flat", flat)
        self.strict = inputs.truth("strict", strict)
        self.render_mode = checked_mode(render_mode)
        self.vector = VectorEnv(settings, 1, factored=factored)
        self.possible_agents = [f"agent_{seat}" for seat in range(settings.agents)]
        self.agents: list[str] = []
        self.action_spaces = {agent: self.vector.actions.space() for agent in self.possible_agents}
        self.observation_spaces = {agent: self._new_space() for agent in self.possible_agents}
        self._unended = dict.fromkeys(self.possible_agents, False)
        self._unpaid = dict.fromkeys(self.possible_agents, 0.0)
        self._in_order = (
            operator.itemgetter(*self.possible_agents) if settings.agents > 1 else _only_action
        )
        self._notary = Notary(key)
        self._ledger: Ledger | None = None
        self._episode = episode_of(self.vector)
        self._random: np.random.Generator | None = None
        self._screen = Screen()

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        self._episode.reset(seed)
        self._ledger = Ledger(self._episode.history, self._notary)
        self._masked = [0] * self.settings.agents
        self._random = None
        self.agents = self.possible_agents.copy()
        return self._package()

    def step(self, actions: Mapping[str, Any]) -> tuple[ByAgent, ...]:
        agents, episode = self.agents, self._episode
        if not agents:
            raise CaosError("the episode is over; call reset()" if self._ledger else _UNSTARTED)
        batch = episode.batch
        phase = batch.phase
        try:
            if len(actions) != len(agents):
                raise KeyError
            masked = episode.step(self._in_order(actions))
        except (AttributeError, LookupError, TypeError, ValueError):
            self.check_actions(actions)
            raise
        if self.strict:
            self.ledger.check_delivery(phase)
        if masked:
            self._masked = list(map(operator.add, self._masked, masked))
        observations, infos = self._package()
        ended = self._unended.copy()
        if batch.round > self.settings.horizon:
            self.agents, ended = [], dict.fromkeys(agents, True)
        if self.render_mode == "human":
            self.render()
        if phase is _ACT or self.settings.tell_cost:
            paid = dict(zip(agents, episode.rewards.tolist()))  # noqa: B905 (a keyword is slower)
        else:
            paid = self._unpaid.copy()
        return observations, paid, ended, self._unended.copy(), infos

    def check_actions(self, actions: Mapping[str, Any]) -> None:
        """Raise unless there is an action in its space for each agent, and for nobody else."""
        if not hasattr(actions, "keys"):
            raise CaosError(f"actions must be a dict by agent, not {inputs.quoted(actions)}")
        for agent in actions:
            if agent not in self.agents:
                raise CaosError(f"an action was given for an unknown agent, {inputs.quoted(agent)}")
        for agent in self.agents:
            if agent not in actions:
                raise CaosError(f"no action was given for {agent}")
            self.check_action(agent, actions[agent])

    def check_action(self, agent: str, action: Any) -> None:
        """Raise unless `action` is in the agent's space."""
        space = self.action_spaces[agent]
        try:
            inside = space.contains(self.vector.actions.checked(action))
        except (ValueError, OverflowError):
            inside = False
        if not inside:
            raise CaosError(f"{agent}'s action {inputs.quoted(action)} is outside {space}")

    @property
    def ledger(self) -> Ledger:
        """This episode's history and receipts, for an evaluator. It holds everyone's secrets."""
        if self._ledger is None:
            raise CaosError(_UNSTARTED)
        return self._ledger

    @property
    def np_random(self) -> np.random.Generator:
        """For wrappers that want randomness. The episode's seed fixes it; the game ignores it."""
        if self._random is None:
            seed = episode_seeds(self.ledger.history.seed, 1, "wrappers")
            self._random = np.random.default_rng(seed)
        return self._random

    @np_random.setter
    def np_random(self, random: np.random.Generator) -> None:
        self._random = random

    @property
    def public_key(self) -> bytes:
        """The key that verifies this environment's receipts."""
        return self._notary.public_key

    def receipts(self, agent: str) -> list[Receipt]:
        """Every receipt of this episode that the agent holds."""
        agent = inputs.one_of("agent", agent, self.possible_agents)
        return self.ledger.held_by(self.possible_agents.index(agent))

    @property
    def state_space(self) -> Box:
        """The space of `state()`."""
        one, (agents, arms) = self.vector.observations, (self.settings.agents, self.settings.arms)
        box, means = one.space(), one.parts["posterior_means"]
        low, high = (np.append(each[means], np.tile(each, agents)) for each in (box.low, box.high))
        return Box(low, high, shape=(arms + agents * one.size,), dtype=np.float32)

    def state(self) -> Floats32:
        """For a centralised critic: the true means, then every agent's observation."""
        return np.append(self.vector.batch.means.astype(np.float32), self._episode.observations)

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        history, fps = self.ledger.history, self.metadata["render_fps"]
        return self._screen.render(history, self.render_mode, fps)

    def close(self) -> None:
        self._screen.close()

    def _new_space(self) -> Space[Any]:
        box, mask = self.vector.observations.space(), self.vector.actions.masks
        if self.flat:
            return box
        if mask is None:
            return Dict(observation=box)
        shape = mask[self.settings.phases[0]].shape
        return Dict(observation=box, action_mask=Box(0, 1, shape, np.int8))

    def _package(self) -> tuple[ByAgent, ByAgent]:
        """Each agent's observation and info, in containers and arrays of her own."""
        batch, masks, flat = self._episode.batch, self.vector.actions.masks, self.flat
        round, phase, mask = batch.round, int(batch.phase), masks and masks[batch.phase]
        observations: ByAgent = {}
        infos: ByAgent = {}
        for agent, seen, masked in zip(self.agents, self._episode.observations, self._masked):  # noqa: B905
            infos[agent] = {"round": round, "phase": phase, "masked_actions": masked}
            if mask is None:
                observations[agent] = seen.copy() if flat else {"observation": seen.copy()}
            elif flat:
                observations[agent], infos[agent]["action_mask"] = seen.copy(), mask.copy()
            else:
                observations[agent] = {"observation": seen.copy(), "action_mask": mask.copy()}
        return observations, infos


def _only_action(actions: Mapping[str, Any]) -> tuple[Any]:
    return (actions["agent_0"],)
