"""The paper's two trivial equilibria, in which nobody trades."""

from functools import cached_property

import numpy as np

from caos_agents import planning
from caos_agents.scripted.policy import Mechanism, Memory
from caos_agents.scripted.promises import covers
from caos_env import CaosError, Move, Phase, View
from caos_env.arrays import Bools

LEADER = 0


class Solo(Mechanism):
    """All play B in silence."""

    def act(self, view: View, memory: Memory) -> Move:
        return self.alone(view, np.ones(view.episodes, np.bool_), otherwise=Move())

    def retire(self, view: View, memory: Memory) -> Bools:
        return np.full(view.episodes, covers(self, "retire", "act", "alone"))

    def plays_alone(self, view: View, memory: Memory) -> Bools:
        return np.full(view.episodes, covers(self, "plays_alone", "act", "alone"))


class Broadcast(Mechanism):
    """Agent 0 plays B and tells all. The rest send nothing, and make the most of what they hear.

    Agent 0 ignores what she is told, or a listener could steer her exploring. A listener who is
    once not told plays B from then on.
    """

    @cached_property
    def _listener(self) -> "planning.Listener":
        try:
            return planning.Listener(self.settings)
        except CaosError as refusal:
            if isinstance(self.planner, planning.ExactPlanner):
                raise
            cause = "a finite set of rewards" if self.settings.prior.noise else "a smaller game"
            raise type(refusal)(
                f"broadcast needs {cause}: its listeners plan exactly, even in an approximate game"
            ) from refusal

    def start(self, seat: int, episodes: int) -> Memory:
        pulls, totals = self.settings.tally.blank(episodes)
        return Memory(
            pulls=pulls,
            totals=totals,
            leader_pulls=pulls.copy(),
            leader_totals=totals.copy(),
            listening=np.ones(episodes, np.bool_),
        )

    def act(self, view: View, memory: Memory) -> Move:
        if view.phase is not Phase.ACT:
            return Move.send(view.seat == LEADER and view.phase is Phase.TELL)
        self.settings.tally.add(memory.pulls, memory.totals, ~view.others, view.heard, view.rewards)
        if view.seat == LEADER:
            return Move.pull(self.planner.solo_arms(view.round, memory.pulls, memory.totals))
        return self._listen(view, memory)

    def _listen(self, view: View, memory: Memory) -> Move:
        if view.round > 1:
            memory.listening = memory.listening & view.told[:, LEADER]
        leader = view.told & (np.arange(self.settings.agents) == LEADER)
        self.settings.tally.add(
            memory.leader_pulls, memory.leader_totals, leader, view.heard, view.rewards
        )
        rows, arms = np.flatnonzero(memory.listening), np.zeros(view.episodes, np.int32)
        if len(rows):
            hers = memory.take(rows)
            arms[rows] = self._listener.arms(
                view.round, hers.leader_pulls, hers.leader_totals, hers.pulls, hers.totals
            )
        return self.alone(view, ~memory.listening, otherwise=Move.pull(arms))

    def retire(self, view: View, memory: Memory) -> Bools:
        silent = view.seat != LEADER and covers(self, "retire", "act", "alone", "_listen")
        if silent:
            for rows in vars(memory).values():
                rows.fill(0)
        return np.full(view.episodes, silent)
