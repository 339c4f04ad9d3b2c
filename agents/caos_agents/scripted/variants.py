"""The paper's other forms of CAOS, and the broken ones that serve as controls."""

import numpy as np

from caos_agents.scripted.caos import Caos
from caos_agents.scripted.policy import Memory
from caos_agents.scripted.rows import anyone, only_if
from caos_env import NOTHING, Phase, View
from caos_env.arrays import Bools


class SpCaos(Caos):
    """CAOS with a report phase: whoever knows of a departure raises the alarm, and all leave."""

    needs_reports = True

    def start(self, seat: int, episodes: int) -> Memory:
        memory = super().start(seat, episodes)
        memory.departure = np.zeros(episodes, np.bool_)
        return memory

    def alarm(self, view: View, memory: Memory) -> Bools:
        departure: Bools = memory.departure
        return departure

    def knows_of_departure(self, view: View, memory: Memory) -> Bools:
        """Whether the round just played showed her a departure from CAOS, her own included."""
        members = memory.coalition & view.others
        received = (view.shown != NOTHING) | (view.heard != NOTHING) | view.relayed
        by_others = (members & ~self.complied(view, memory)) | (received & view.others & ~members)
        to_tell = self.tell_to(view, memory) & view.others
        by_her = (view.showed_to != members) | (view.told_to != to_tell)
        if self.settings.relay != "off":
            by_her |= view.relayed_to != to_tell
        wrong_arm = memory.coalition[:, view.seat] & (view.arm != memory.arms[:, view.seat])
        known: Bools = anyone(by_others | by_her | view.forged) | wrong_arm
        return known

    def _catch_up(self, view: View, memory: Memory) -> None:
        if view.phase is Phase.ACT:
            memory.departure = memory.departure | anyone(view.alarms)
            memory.coalition = only_if(~memory.departure, memory.coalition)
        elif view.opens_round and view.round > 1:
            memory.departure = memory.departure | self.knows_of_departure(view, memory)
        super()._catch_up(view, memory)


class Informal(Caos):
    """The paper's Algorithm 2: she keeps each member whose reward came, told or relayed."""

    def carry_on_with(self, view: View, memory: Memory) -> Bools:
        pooled = self.pool_from(view, memory) & (view.heard == memory.arms)
        members: Bools = memory.coalition & (pooled | ~view.others)
        return members


class Exclude(Caos):
    """Broken: she drops only the members who didn't comply, but a relay earns them no credit."""

    def carry_on_with(self, view: View, memory: Memory) -> Bools:
        members: Bools = memory.coalition & self.complied(view, memory)
        return members


class RewardsFirst(Caos):
    """Broken: she tells the whole coalition without checking their arms first."""

    def tell_to(self, view: View, memory: Memory) -> Bools:
        return self.show_to(view, memory)


class NoStopping(Caos):
    """Broken: she follows A to the end, unless someone fails to comply."""

    stopping = False


class AlwaysShare(NoStopping):
    """Broken: she follows A and sends everything to everyone, whatever they do."""

    def tell_to(self, view: View, memory: Memory) -> Bools:
        return view.others

    def pool_from(self, view: View, memory: Memory) -> Bools:
        heard: Bools = view.heard != NOTHING
        return heard

    def carry_on_with(self, view: View, memory: Memory) -> Bools:
        return np.ones_like(view.others)
