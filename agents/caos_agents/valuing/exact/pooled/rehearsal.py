"""One round of messages, played by the real rules and policies for each move that the seat has.

A *standing* is all that a round opens with but the counts. A *setup* is a standing once the
round's plan is known. The seat's own compliant policy plays along for as long as she has kept to
it, so that her usual move is known.
"""

from collections.abc import Iterator

import numpy as np

from caos_agents.planning import Plan
from caos_agents.scripted import Memory
from caos_agents.support.fingerprints import fingerprints, group
from caos_agents.valuing.exact.budget import WorldLimit
from caos_agents.valuing.exact.pooled.menu import ALONE, Menu, most_options, row_cost
from caos_agents.valuing.exact.pooled.reading import NotPooled, Reader
from caos_agents.valuing.exact.pooled.scene import MOST_AGENTS, Scene, Standings
from caos_agents.valuing.exact.rows import in_chunks
from caos_env import Phase, Settings
from caos_env.arrays import Bools, Ints
from caos_env.batch import episode_bytes


class Rehearsal:
    """The standings of each round, numbered as they turn up, and the options between them."""

    def __init__(self, settings: Settings, reader: Reader, seat: int, budget: WorldLimit) -> None:
        self.settings, self.reader, self.seat, self._budget = settings, reader, seat, budget
        if self.settings.agents > MOST_AGENTS:
            raise NotPooled("there are too many agents")
        self._agents = range(self.settings.agents)
        self._fresh = [reader.mechanism.start(agent, 1) for agent in self._agents]
        if any(memory.pulls.any() or memory.totals.any() for memory in self._fresh):
            raise NotPooled("its pool starts with rewards that nobody has seen")
        self._numbers: dict[tuple[int, bytes], int] = {}
        #: By round and by number: one row each.
        self.standings: dict[int, list[Standings]] = {}

    def opening(self, free: bool) -> int:
        """The standing of round 1."""
        grid = np.zeros((1, len(self._agents), len(self._agents)), np.bool_)
        start = Standings(self._fresh, grid, grid, np.ones(1, np.bool_), np.array([free]))
        return int(self._open(self._scene(start), 1)[0])

    def members(self, standing: Standings) -> Iterator[tuple[int, Memory]]:
        """The agents who haven't left in a standing of one row, with their memories."""
        for agent, memory in enumerate(standing.memories):
            if memory.coalition[0, agent]:
                yield agent, memory

    def adopt(self, round: int, setups: Standings, plans: dict[int, Plan]) -> Bools:
        """Give the members their plans. Returns the setups in which she is then alone."""
        for agent, plan in plans.items():
            self.reader.mechanism._adopt(agent, setups.memories[agent], plan)
        return self._scene(setups).deserted(round)

    def options(self, round: int, setups: Standings) -> Menu:
        """By setup, the cheapest and then the most usual option that has each effect."""
        settings, memories = self.settings, enumerate(setups.memories)
        members = sum(m.coalition[:, agent] for agent, m in memories if agent != self.seat)
        sizes = most_options(settings, settings.agents - 1 if settings.reports else members)
        sizes = np.where(setups.free, sizes if self._matter(round) else settings.arms, 1)
        self._budget.hold(sizes.max() * episode_bytes(settings))
        self._budget.spend(round, sizes.sum() * row_cost(settings.agents))
        parts = []
        for rows in in_chunks(sizes, self._budget.chunk):
            some = self._play(round, setups.take(rows)).distinct()
            parts.append(some._replace(setup=rows[some.setup]))
        return Menu._make(map(np.concatenate, zip(*parts, strict=True)))

    def _scene(self, setups: Standings) -> Scene:
        return Scene(self.settings, self.reader, self.seat, setups)

    def _play(self, round: int, setups: Standings) -> Menu:
        scene, last = self._scene(setups), round == self.settings.horizon
        scene.pull(round)
        for phase in self.settings.phases:
            if phase > Phase.ACT and self._matter(round):
                scene.move(round, phase)
        standings = np.full(len(scene), ALONE) if last else self._open(scene, round + 1)
        return scene.options(standings)

    def _matter(self, round: int) -> bool:
        """Whether a round's messages can change a payoff."""
        return round < self.settings.horizon or self.settings.tell_cost > 0

    def _open(self, scene: Scene, round: int) -> Ints:
        """Play up to the next plan, and number the standings that result."""
        if self.settings.reports:
            scene.move(round, Phase.REPORT)
        scene.catch_up(round)
        alone, dissents = scene.deserted(round), scene.dissents()
        # An alarm is raised after the round's draw is seen, which an option doesn't allow for. That
        # costs nothing if any other answer than the usual one leaves her alone.
        if (dissents & ~alone).any():
            raise NotPooled("she can lie in the report phase, and still be heard")
        alone = alone[scene.keep(np.flatnonzero(~dissents))]
        standings, rows = np.full(len(scene), ALONE), np.flatnonzero(~alone)
        standings[rows] = self._numbered(round, scene.standings(self._fresh).take(rows))
        return standings

    def _numbered(self, round: int, found: Standings) -> Ints:
        """Each row's number among a round's standings, to which new ones are added."""
        prints = fingerprints(found.arrays(), len(found.free))
        which, firsts = group(prints)
        known, numbers = self.standings.setdefault(round, []), []
        for first in firsts:
            numbers.append(self._numbers.setdefault((round, prints[first].tobytes()), len(known)))
            if numbers[-1] == len(known):
                known.append(found.take(first[None]))
        return np.array(numbers, np.int64)[which]
