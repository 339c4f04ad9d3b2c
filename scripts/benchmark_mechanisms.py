"""The mechanisms against which benchmark.py runs the probe `bounds`. Both are in the manual."""

from caos_agents.plain import PlainCaos, PlainMechanism, PlainMemory, PlainView


class TitForTat(PlainCaos):
    """A cheat stays in the coalition, and is told nothing for two rounds."""

    def begin(self, memory: PlainMemory) -> None:
        memory.sentence = {}

    def tell(self, view: PlainView, memory: PlainMemory) -> set[int]:
        return super().tell(view, memory) - set(memory.sentence)

    def carry_on(self, view: PlainView, memory: PlainMemory) -> set[int]:
        cheats = memory.coalition - self.compliers(view, memory) - memory.sentence.keys()
        serving = {agent: left - 1 for agent, left in memory.sentence.items() if left > 1}
        memory.sentence = serving | dict.fromkeys(cheats, 2)
        return set(memory.coalition)


class Swap(PlainMechanism):
    """Each plays B on all that she knows, and tells those who told her in the round before."""

    def pull(self, view: PlainView, memory: PlainMemory) -> int:
        return int(view.solo_arm)

    def tell(self, view: PlainView, memory: PlainMemory) -> set[int]:
        return set(view.others if view.round == 1 else view.told_before)
