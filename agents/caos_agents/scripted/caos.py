"""CAOS, as each agent plays it."""

from collections.abc import Callable

import numpy as np

from caos_agents.planning import OUT, Plan, Pool
from caos_agents.scripted.policy import Memory, for_each_coin
from caos_agents.scripted.promises import Provable
from caos_agents.scripted.rows import anyone, only_if
from caos_env import CaosError, Move, Phase, View
from caos_env.arrays import Bools, Floats, Ints


class Caos(Provable):
    """Follow A while the stopping rule says so, share with those who comply, and else play B.

    A variant overrides the rules that it changes, from `show_to` to `alarm`. Sets of agents are
    boolean `[episodes, agents]` arrays. Her memory holds `coalition`, which is empty once she has
    left, the `arms` that A gave its members, and the pooled `pulls` and `totals`. Every rule is
    asked in every round, also once she has left, and its answer is played as it stands.
    """

    #: Whether the stopping rule (OER or EOER) picks each round's coalition.
    stopping = True

    def act(self, view: View, memory: Memory) -> Move:
        self._catch_up(view, memory)
        if view.phase is Phase.REPORT:
            return Move.report(self.alarm(view, memory))
        if view.phase is Phase.ACT:
            arm = self._join(view, memory)
            return self.alone(view, arm == OUT, otherwise=Move.pull(arm))
        rule = {Phase.SHOW: self.show_to, Phase.TELL: self.tell_to, Phase.RELAY: self.relay_to}
        return Move.send(self._ask(rule[view.phase], view, memory))

    def show_to(self, view: View, memory: Memory) -> Bools:
        """She shows her arm to the coalition."""
        coalition: Bools = memory.coalition
        return coalition

    def tell_to(self, view: View, memory: Memory) -> Bools:
        """She tells her reward to the members who showed her the right arm."""
        members: Bools = memory.coalition & (view.shown == memory.arms)
        return members

    def relay_to(self, view: View, memory: Memory) -> Bools:
        """She relays to the agents whom she told."""
        return view.told_to

    def pool_from(self, view: View, memory: Memory) -> Bools:
        """She pools her own reward with those told or relayed by the agents whom she told."""
        return view.vouched

    def complied(self, view: View, memory: Memory) -> Bools:
        """She, and the members who showed the right arm, told its reward and, if due, relayed."""
        did: Bools = memory.coalition & (view.shown == memory.arms)
        did &= view.told & (view.heard == memory.arms)
        if self.settings.relay != "off":
            did &= view.relayed
        return did | ~view.others

    def carry_on_with(self, view: View, memory: Memory) -> Bools:
        """The members with whom she starts the next round: all, or none if one didn't comply.

        An answer may take anyone back. One that leaves her out means that she leaves.
        """
        cheats = memory.coalition & ~self.complied(view, memory)
        return only_if(~anyone(cheats), memory.coalition)

    def alarm(self, view: View, memory: Memory) -> Bools:
        """`[episodes]`: whether she raises the alarm. Plain CAOS never does, and heeds none."""
        return np.zeros(view.episodes, np.bool_)

    def start(self, seat: int, episodes: int) -> Memory:
        agents, (pulls, totals) = self.settings.agents, self.settings.tally.blank(episodes)
        return Memory(
            coalition=np.ones((episodes, agents), np.bool_),
            arms=np.full((episodes, agents), OUT, np.int32),
            pulls=pulls,
            totals=totals,
            team=np.zeros((episodes, self.planner.memory_size), np.int32),
        )

    def cuts(self, view: View, memory: Memory) -> Floats:
        if (team := getattr(self.planner, "team", None)) and not team.uses_draw:
            return super().cuts(view, memory)
        cuts = []
        for tossed in for_each_coin(self, view, memory):
            self._catch_up(tossed, hers := memory.copy())
            cuts.append(self.planner.cuts(_pool(view, hers), stopping=self.stopping))
        return np.hstack(cuts)

    def _catch_up(self, view: View, memory: Memory) -> None:
        """Once a round's messages are all in, pool them and judge who complied."""
        if view.opens_round and view.round > 1:
            self._add_to_pool(view, memory, self._ask(self.pool_from, view, memory))
            members = self._ask(self.carry_on_with, view, memory)
            memory.coalition = only_if(members[:, view.seat], members)

    def _add_to_pool(self, view: View, memory: Memory, whose: Bools) -> None:
        self.settings.tally.add(memory.pulls, memory.totals, whose, view.heard, view.rewards)

    def _join(self, view: View, memory: Memory) -> Ints:
        """Work out this round's coalition, and return the arm that A gives her, or `OUT`."""
        plan = self.planner.plan(_pool(view, memory), view.draws, stopping=self.stopping)
        self._adopt(view.seat, memory, plan)
        return plan.arms[:, view.seat]

    def _adopt(self, seat: int, memory: Memory, plan: Plan) -> None:
        """Take up this round's coalition. If she isn't in it, she has left."""
        members = plan.arms != OUT
        memory.arms, memory.team = plan.arms, plan.memory
        memory.coalition = only_if(members[:, seat], members)

    def _ask(self, rule: Callable[[View, Memory], Bools], view: View, memory: Memory) -> Bools:
        """A rule's answer, checked, since compiled code takes it on trust."""
        agents: Bools = np.asarray(rule(view, memory))
        if agents.dtype != np.bool_ or agents.shape != memory.coalition.shape:
            raise CaosError(
                f"{rule.__qualname__} must return booleans of shape [episodes, agents], "
                f"not {agents.dtype} of shape {agents.shape}"
            )
        return agents


def _pool(view: View, memory: Memory) -> Pool:
    return Pool(view.round, memory.pulls, memory.totals, memory.coalition, memory.team)
