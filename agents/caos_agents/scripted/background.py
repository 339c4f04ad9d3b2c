"""The game with background players: some seats are scripted, and the rest are the agents."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from pettingzoo import ParallelEnv

from caos_agents.scripted.playing import Table
from caos_agents.scripted.policy import Policy
from caos_env import CaosEnv, CaosError, Move, Receipt, Settings, VectorEnv, parallel_env
from caos_env.adapters.parallel import ByAgent
from caos_env.arrays import Floats32
from caos_env.receipts import Ledger
from caos_env.support import inputs


class ScenarioEnv(ParallelEnv):  # type: ignore[misc]
    """A PettingZoo parallel environment whose agents are the seats that no policy plays.

    They keep their names, spaces and observations, so what is learned here fits the full game.
    `options` are those of `CaosEnv`: `flat`, `factored`, `render_mode` and so on.
    """

    metadata = CaosEnv.metadata | {"name": "caos_scenario_v0"}

    def __init__(self, settings: Settings, policies: Mapping[int, Policy], **options: Any) -> None:
        self._env = parallel_env(settings, **options)
        self.settings = settings
        self.render_mode = self._env.render_mode
        self.policies = _checked(settings, policies)
        everyone = enumerate(self._env.possible_agents)
        self.possible_agents = [agent for seat, agent in everyone if seat not in self.policies]
        self.agents: list[str] = []
        self.observation_spaces = self._of_learners(self._env.observation_spaces)
        self.action_spaces = self._of_learners(self._env.action_spaces)

    def observation_space(self, agent: str) -> Space[Any]:
        return self._env.observation_space(agent)

    def action_space(self, agent: str) -> Space[Any]:
        return self._env.action_space(agent)

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        observations, infos = self._env.reset(seed, options)
        seated = [self.policies.get(seat) for seat in range(self.settings.agents)]
        self._table = Table._at(self._env.vector.batch, seated)
        self.agents = self.possible_agents.copy()
        return self._of_learners(observations), self._of_learners(infos)

    def step(self, actions: Mapping[str, Any]) -> tuple[ByAgent, ...]:
        # Checked first, since asking a policy for its move changes its memory.
        self._check(actions)
        answers = self._env.step({**actions, **self._scripted_actions()})
        if not self._env.agents:
            self.agents = []
        return tuple(map(self._of_learners, answers))

    def check_action(self, agent: str, action: Any) -> None:
        """Raise unless `action` is in the agent's space."""
        self._env.check_action(agent, action)

    @property
    def ledger(self) -> Ledger:
        """This episode's history and receipts, those of the scripted seats included."""
        return self._env.ledger

    @property
    def vector(self) -> VectorEnv:
        """The batch of one episode that the game is played in."""
        return self._env.vector

    @property
    def np_random(self) -> np.random.Generator:
        """For wrappers that want randomness. The episode's seed fixes it."""
        return self._env.np_random

    @property
    def public_key(self) -> bytes:
        """The key that verifies this environment's receipts."""
        return self._env.public_key

    def receipts(self, agent: str) -> list[Receipt]:
        """Every receipt of this episode that the agent holds."""
        return self._env.receipts(agent)

    @property
    def state_space(self) -> Box:
        """The space of `state()`."""
        return self._env.state_space

    def state(self) -> Floats32:
        """The full game's state. It leaves out what the scripted seats remember."""
        return self._env.state()

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def _check(self, actions: Mapping[str, Any]) -> None:
        if not self.agents:
            raise CaosError("no episode is under way; call reset()")
        if not hasattr(actions, "keys"):
            raise CaosError(f"actions must be a dict by agent, not {inputs.quoted(actions)}")
        for agent in actions:
            if agent not in self.agents:
                kind = "a scripted" if agent in self._env.agents else "an unknown"
                raise CaosError(f"an action was given for {kind} agent, {inputs.quoted(agent)}")
        for agent in self.agents:
            if agent not in actions:
                raise CaosError(f"no action was given for {agent}")
            self.check_action(agent, actions[agent])

    def _scripted_actions(self) -> ByAgent:
        # The table checks the moves. Encoded, a faulty one could pass for a masked action.
        table, encode = self._table, self._env.vector.actions.encode
        table.decide(dict.fromkeys(range(self.settings.agents), Move()))
        return {
            self._env.agents[seat]: encode(table.batch.view(seat), table.move(seat))[0]
            for seat in self.policies
        }

    def _of_learners(self, of_all: ByAgent) -> ByAgent:
        return {agent: of_all[agent] for agent in self.possible_agents}


def _checked(settings: Settings, policies: Mapping[int, Policy]) -> dict[int, Policy]:
    seats = {inputs.whole("seat", seat, 0, settings.agents - 1): p for seat, p in policies.items()}
    for seat, policy in seats.items():
        if not isinstance(policy, Policy):
            raise CaosError(f"seat {seat} needs a Policy, not {inputs.quoted(policy)}")
    if len(seats) == settings.agents:
        raise CaosError("every seat is scripted; leave at least one to learn")
    return seats
