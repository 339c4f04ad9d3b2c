"""The worlds that a search has met, and the ways from each to the next step's.

Many of her beliefs hold the same world. So the rules and the policies play each option of a world
only once, here. A world's number in its step is its *site*, and a belief is no more than some
sites, with their probabilities. An *option* is one move of hers, or one for each member of a pact.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caos_agents.contract import InexactError
from caos_agents.planning.sparse.outcomes import move_of
from caos_agents.scripted import Memory
from caos_agents.support.fingerprints import fingerprints, group
from caos_agents.valuing.exact.budget import WorldLimit
from caos_agents.valuing.exact.response import news, price, route_is_news
from caos_agents.valuing.exact.rows import Numbering, Rows, spread, sums
from caos_agents.valuing.exact.worlds import Worlds
from caos_env import NOTHING, Phase
from caos_env.adapters.actions import DiscreteActions
from caos_env.arrays import Bools, Floats, Ints, Seeds

_UNPLAYED = -1


@dataclass
class Sites(Rows):
    """What is kept of each different world, also once all its options have been played."""

    #: The evidence about the instance.
    pulls: Ints
    totals: Floats
    #: How many of the others haven't retired, and whether all of them shun her.
    audience: Ints
    deserted: Bools
    #: In the act phase, how often that audience pulls each arm.
    moves: Ints
    #: What each option pays now. It has no columns where that is the same in every world.
    pays: Floats
    #: For each option, its first row among the ways, and how many it has.
    firsts: Ints
    counts: Ints


@dataclass
class Sights(Rows):
    """What she can learn on coming to a step: her news, and an interval of the public draw."""

    news: Seeds
    lows: Floats
    highs: Floats


@dataclass
class Ways(Rows):
    """What may come of an option in a world: a sight and a site of the next step."""

    sights: Ints
    sites: Ints
    chances: Floats


class Step:
    """The worlds of one step, in which everyone but her has decided."""

    def __init__(
        self, like: Worlds, actions: DiscreteActions, free: bool, budget: WorldLimit
    ) -> None:
        self.settings, self.seats = like.settings, like.seats
        self.round, self.phase, self.is_last = like.round, like.phase, like.at_last_pull
        self.free, self._decoder, self._budget = free, actions, budget
        #: `[options, members]`, of which the first is silence. None if she has no choice to make.
        self.actions = self._options(like.cutting) if free else None
        self.options = 1 if self.actions is None else len(self.actions)
        self.sites, self.sights = Numbering[Sites](), Numbering[Sights]()
        #: The ways that lead here from the step before.
        self.ways: list[Ways] = []
        #: The worlds that have an option yet to be played, whose nodes are their sites.
        self._waiting: list[Worlds] = []

    @cached_property
    def costs(self) -> Floats:
        """What each option costs the members on average."""
        costs = np.zeros(self.options)
        if self.actions is not None and (each := price(self.settings, self.phase)):
            for seat, hers in zip(self.seats, self.actions.T, strict=True):
                moves, _ = self._decoder.decode_seats(self.phase, hers[:, None], seat)
                told = np.delete(moves.recipients[:, 0], seat, axis=1).sum(axis=1)
                costs += each * told / len(self.seats)
        return costs

    @property
    def nbytes(self) -> int:
        """The memory that it takes."""
        worlds = [record for each in self._waiting for record in (each.facts, each.books)]
        return sum(each.nbytes for each in (self.sites, self.sights, *self.ways, *worlds))

    def add(self, worlds: Worlds) -> Ints:
        """The site of each world."""

        def describe(rows: Ints) -> Sites:
            self._budget.tabulate((self.sites.size + len(rows)) * self.options)
            new = worlds.take(rows)
            new.books.nodes = self.sites.size + np.arange(len(rows))
            if not self.is_last:
                self._waiting.append(new)
            return self._described(new)

        return self.sites.number(fingerprints(worlds.facts.arrays(), len(worlds)), describe)

    def waiting(self, sites: Ints) -> tuple[Worlds, Ints]:
        """The worlds that wait to be played, and the rows of these sites among them."""
        if len(self._waiting) > 1:
            self._waiting = [Worlds.join(self._waiting)]
        return self._waiting[0], self._waiting[0].books.nodes.searchsorted(sites)

    def release(self) -> None:
        """Let go of the worlds whose options have all been played."""
        (worlds,) = self._waiting
        unplayed = (self.sites.rows.counts[worlds.books.nodes] == _UNPLAYED).any(axis=1)
        self._waiting = [worlds.take(np.flatnonzero(unplayed))] if unplayed.any() else []

    def choose(self, worlds: Worlds, options: Ints) -> None:
        """Make her move in each of the worlds."""
        if self.actions is None:
            return
        for seat, hers in zip(self.seats, self.actions.T, strict=True):
            moves, _ = self._decoder.decode_seats(self.phase, hers[options][:, None], seat)
            worlds.facts.choices[:, seat] = moves.choices[:, 0]
            worlds.facts.recipients[:, seat] = moves.recipients[:, 0]

    def _options(self, cutting: bool) -> Ints | None:
        hers, members = np.flatnonzero(self._decoder.masks[self.phase]), len(self.seats)
        if cutting and self._is_too_late():
            if not price(self.settings, self.phase):
                return None
            hers = hers[:1]
        self._budget.tabulate(members * float(len(hers)) ** members)
        return hers[np.indices([len(hers)] * members).reshape(members, -1).T]

    def _is_too_late(self) -> bool:
        """Whether her message can change nothing that she will learn before the last pull."""
        settings = self.settings
        last = (self.round, self.phase) == (settings.horizon - 1, settings.phases[-1])
        # A pact's members hear one another, so what they send decides which node they come to.
        return last and len(self.seats) == 1 and not (settings.reports or route_is_news(settings))

    def _described(self, worlds: Worlds) -> Sites:
        facts, count = worlds.facts, len(worlds)
        present = np.zeros((count, 0), np.bool_) if self.is_last else ~facts.retired
        present &= ~np.isin(np.arange(present.shape[1]), self.seats)
        moves, pays = np.empty((count, 0), np.int32), np.empty((count, 0))
        if self.phase is Phase.ACT:
            moves = move_of(np.where(present, facts.choices, NOTHING), self.settings.arms)
            if self.actions is None:
                pays = worlds.rewards()[:, None]
            else:
                pays = worlds.means()[:, self.actions].mean(axis=2)
        elif self.actions is None:
            pays = -worlds.costs()[:, None]
        audience, deserted = present.sum(axis=1, dtype=np.int32), worlds.books.deserted
        firsts, counts = np.full((2, count, self.options), _UNPLAYED, np.int32)
        return Sites(facts.pulls, facts.totals, audience, deserted, moves, pays, firsts, counts)


class Chart:
    """The steps so far. Her own policy plays before `from_round`, and from then on she is free."""

    def __init__(self, root: Worlds, budget: WorldLimit, from_round: int = 1) -> None:
        self.settings, self.seats, self.cutting = root.settings, root.seats, root.cutting
        self._actions = DiscreteActions(root.settings)
        self._budget, self._from_round = budget, from_round
        self.steps: dict[int, Step] = {}
        #: The ways to the first step.
        self.opening = self._arrive(0, root, np.zeros((1, 2), np.uint64))[1]

    def chart(self, number: int, sites: Ints, options: Ints) -> Ints:
        """Play what is new among these options of these sites. Returns how many ways each has."""
        step = self.steps[number]
        wanted = np.zeros(step.sites.rows.counts.shape, np.bool_)
        wanted[sites, options] = True
        new_sites, new_options = np.nonzero(wanted & (step.sites.rows.counts == _UNPLAYED))
        if len(new_sites):
            worlds, rows = step.waiting(new_sites)
            for some in self._budget.split(step.round, worlds.outcomes()[rows]):
                self._play(number, worlds.take(rows[some]), new_options[some])
                self._budget.keep(later := self.steps[number + 1], later.nbytes)
            step.release()
            self._budget.keep(step, step.nbytes)
            later.ways = [Ways.join(later.ways)]
        counts: Ints = step.sites.rows.counts[sites, options]
        return counts

    def ways(self, number: int, sites: Ints, options: Ints) -> tuple[Ints, Ways]:
        """The ways on from options that have been charted, and which of them each comes from."""
        known, (ways,) = self.steps[number].sites.rows, self.steps[number + 1].ways
        origins, nth = spread(known.counts[sites, options])
        return origins, ways.take(known.firsts[sites, options][origins] + nth)

    def leave(self, number: int) -> None:
        """Let go of a step whose options won't be asked about again."""
        del self.steps[number]
        self.steps[number + 1].ways = []

    def _play(self, number: int, worlds: Worlds, options: Ints) -> None:
        step, sites = self.steps[number], worlds.books.nodes
        step.choose(worlds, options)
        worlds.books.nodes, worlds.books.weights[:] = np.arange(len(worlds)), 1
        worlds = worlds.played()
        seen = news([worlds.view(seat) for seat in self.seats], step.phase)
        origins, ways = self._arrive(number + 1, worlds, seen)
        counts, kept = np.bincount(origins), self.steps[number + 1].ways
        first = sum(len(each.sites) for each in kept)
        kept.append(ways)
        step.sites.rows.firsts[sites, options] = first + counts.cumsum() - counts
        step.sites.rows.counts[sites, options] = counts

    def _arrive(self, number: int, worlds: Worlds, seen: Seeds) -> tuple[Ints, Ways]:
        """Bring worlds to the point where only she has yet to decide. Returns their nodes too."""
        free, origins = worlds.round >= self._from_round, worlds.books.nodes
        if number not in self.steps:
            self.steps[number] = Step(worlds, self._actions, free, self._budget)
        step, worlds = self.steps[number], _vacated(worlds) if free else worlds
        sights = Sights(seen, np.zeros(len(seen)), np.ones(len(seen)))
        if worlds.opens_round and not worlds.at_last_pull:
            worlds, rows, lows, highs = worlds.drawn()
            origins, sights = origins[rows], Sights(seen[rows], lows, highs)
        worlds.books.nodes = np.arange(len(worlds))
        if worlds.at_last_pull:
            # Only the evidence matters now: nobody's move can reach her in time.
            facts = worlds.facts
            worlds.facts = replace(facts.blank(), pulls=facts.pulls, totals=facts.totals)
        else:
            worlds = self._budget.tossed(worlds)
            if not worlds.coins.keys().isdisjoint(worlds.seats):
                raise InexactError("from_round can't follow a policy that samples in her own seat")
            worlds.decide()
        rows = worlds.books.nodes
        found = origins[rows], numbered_sights(step, sights)[rows], step.add(worlds)
        alike, firsts = group(fingerprints(found, len(rows)))
        origins, seen_as, sites = (each[firsts] for each in found)
        chances = sums(alike, worlds.books.weights)
        return origins, Ways(seen_as.astype(np.int32), sites.astype(np.int32), chances)


def numbered_sights(step: Step, sights: Sights) -> Ints:
    """The number of each sight among a step's."""
    return step.sights.number(fingerprints(sights.arrays(), len(sights.lows)), sights.take)


def _vacated(worlds: Worlds) -> Worlds:
    """Drop her policy, and what she has seen: the node stands for that, and no rule reads it."""
    state = worlds.state
    for seat in worlds.seats:
        for seen in (state.pulls, state.totals, state.alarms, state.showed_to):
            seen[:, seat] = 0
        state.shown[:, seat] = NOTHING
        state.told_before[:, seat] = False
        if worlds.opens_round:
            state.told[:, seat] = False
        worlds.facts.memories[seat] = Memory()
    others = [None if i in worlds.seats else policy for i, policy in enumerate(worlds.policies)]
    return replace(worlds, policies=others)
