"""The PettingZoo AEC environment.

PettingZoo's own conversion won't do: its `unwrapped` is the parallel environment, and wrappers such
as `TerminateIllegalWrapper` reach through that for an AEC environment's rewards and turns.
"""

from typing import Any

import numpy as np
from gymnasium.spaces import Space
from pettingzoo import AECEnv

from caos_env.adapters.parallel import ByAgent
from caos_env.arrays import Floats32
from caos_env.support.errors import CaosError

#: What it passes on from the parallel environment inside it.
_SHARED = (
    *("settings", "flat", "strict", "vector", "policies", "np_random"),
    *("ledger", "receipts", "public_key", "check_action", "check_actions"),
    *("observation_spaces", "action_spaces", "state_space"),
)


class CaosAECEnv(AECEnv):  # type: ignore[misc]
    """The same game, one agent at a time. Nobody sees a phase's moves until all have moved."""

    agent_selection: str

    def __init__(self, parallel_env: Any) -> None:
        self.env = parallel_env
        self.metadata = dict(parallel_env.metadata)
        self.render_mode = parallel_env.render_mode
        self.possible_agents = parallel_env.possible_agents

    def observation_space(self, agent: str) -> Space[Any]:
        space: Space[Any] = self.env.observation_space(agent)
        return space

    def action_space(self, agent: str) -> Space[Any]:
        space: Space[Any] = self.env.action_space(agent)
        return space

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        observations, infos = self.env.reset(seed=seed, options=options)
        self.agents: list[str] = self.env.agents.copy()
        self._skip_agent_selection = None  # `AECEnv` keeps a turn here while agents are finishing.
        blanks = (dict.fromkeys(self.agents, blank) for blank in (0.0, False, False))
        self._open_phase(observations, *blanks, infos)

    def observe(self, agent: str) -> Any:
        return self._observations[agent]

    def step(self, action: Any) -> None:
        if not self.ledger or not self.agents:
            raise CaosError("the episode is over; call reset()")
        agent = self.agent_selection
        if self.terminations[agent] or self.truncations[agent]:
            if action is not None:
                raise CaosError(f"{agent} has finished, so her action must be None")
            self._was_dead_step(action)
            return
        self.check_action(agent, action)
        # It waits for the others, and the caller may reuse its array.
        self._actions[agent] = np.array(self.vector.actions.checked(action))
        if len(self._actions) == len(self.agents):
            self._open_phase(*self.env.step(self._actions))
        else:
            self._clear_rewards()
            self.agent_selection = self.agents[len(self._actions)]

    def state(self) -> Floats32:
        state: Floats32 = self.env.state()
        return state

    def render(self) -> Any:
        return self.env.render()

    def close(self) -> None:
        self.env.close()

    def __getattr__(self, name: str) -> Any:
        if name in _SHARED:
            return getattr(self.env.unwrapped, name)
        raise AttributeError(name)

    def _open_phase(self, *answers: ByAgent) -> None:
        self._observations, self.rewards, self.terminations, self.truncations, self.infos = answers
        self._cumulative_rewards = self.rewards.copy()
        self._actions: ByAgent = {}
        self.agent_selection = self.agents[0]
