"""Every pooled state that the seat can bring about, and its value, by backward induction.

A *node* is a set of counts and a standing. Where the root's upper and lower values meet, that is
her best response.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from caos_agents.planning import TIE, ExactPlanner, Plan, Planner, Pool
from caos_agents.planning.prior_traits import widths
from caos_agents.planning.settling import has_remote_states, too_unlikely
from caos_agents.planning.sizing import counting
from caos_agents.planning.sparse.memo import KeyTable
from caos_agents.planning.sparse.outcomes import outcomes
from caos_agents.planning.states import pack_counts, unpack_counts
from caos_agents.planning.team import distinct_cuts, intervals
from caos_agents.scripted import Memory, Policy
from caos_agents.support.fingerprints import fingerprints, group, set_fingerprints
from caos_agents.support.progress import progress
from caos_agents.valuing.exact.budget import WorldLimit
from caos_agents.valuing.exact.ceilings import most_to_come
from caos_agents.valuing.exact.pooled.blocks import LOWER, SAME, UPPER, Block, Branch, Cases
from caos_agents.valuing.exact.pooled.menu import ALONE, Menu
from caos_agents.valuing.exact.pooled.reading import NotPooled, Reader
from caos_agents.valuing.exact.pooled.rehearsal import Rehearsal
from caos_agents.valuing.exact.pooled.scene import Standings
from caos_agents.valuing.exact.rows import sums
from caos_env.arrays import Bools, Floats, Ints

#: A pooled outcome takes this share of the time and the memory of a world of the general search.
_OUTCOME_COST = 0.3


@dataclass
class Round:
    """The nodes of one round, as `[states, standings]`."""

    keys: Ints
    #: The share of the draw on which she is alone, and B's value at each state where it is needed.
    alone: Floats
    solo: Floats
    options: Menu | None
    blocks: list[Block]


class Graph:
    """The game against a variant of CAOS. Unless she is `free`, she only complies.

    The settings and B's values are those of the game's `planner`. The mechanism's own gives only
    its plans.
    """

    def __init__(
        self,
        policies: Sequence[Policy],
        seat: int,
        budget: WorldLimit,
        free: bool,
        planner: Planner,
    ) -> None:
        if not isinstance(planner, ExactPlanner):
            raise NotPooled("B's values aren't known")
        self.mechanism, self.seat, self.planner = policies[0], seat, planner
        reader = Reader(policies, planner)
        self._planned = cast(ExactPlanner, reader.mechanism.planner)
        self._stopping, self._budget = reader.mechanism.stopping, budget
        self.settings = settings = planner.settings
        self._long = has_remote_states(settings.prior, settings.agents, settings.horizon)
        self._rehearsal = Rehearsal(self.settings, reader, seat, budget)
        self.rounds = self._explore(free)
        #: The root's `UPPER`, `LOWER` and `USUAL` values.
        self.values = self._induct()
        if free and not self.values[UPPER] - self.values[LOWER] < 10 * SAME * len(self.rounds):
            raise NotPooled("her best may turn on a reward that she can only infer")

    def on_path(self, number: int) -> Bools:
        """For each standing of a round, whether she has complied so far."""
        return np.concatenate([each.on_path for each in self._rehearsal.standings[number]])

    def _explore(self, free: bool) -> list[Round]:
        if self._rehearsal.opening(free) == ALONE:
            raise NotPooled("she is alone from the start")
        keys = pack_counts(*self.planner.opening[1:3])
        # 1 where she only comes by complying, and 2 where she may come and then do as she likes.
        reached, chances, rounds = np.array([[1 + free]], np.int8), np.ones(1), []
        with progress("Following pooled states", self.settings.horizon) as advance:
            for number in range(1, self.settings.horizon + 1):
                round, keys, reached = self._expand(number, keys, reached, chances)
                rounds.append(round)
                if not len(keys):
                    break
                chances = (
                    _passed_on(round, chances, len(keys)) if self._long else np.ones(len(keys))
                )
                advance()
        return rounds

    def _expand(
        self, number: int, keys: Ints, reached: Ints, chances: Floats
    ) -> tuple[Round, Ints, Ints]:
        """A round, and the next one's states with the standings in which each is reached.

        No policy of hers reaches a state with more than its chance. In a long game, she is taken
        to be alone in the states that are too unlikely to matter.
        """
        counts, left_out = unpack_counts(keys, self.settings.arms), np.zeros(len(keys), np.bool_)
        weights = chances * len(keys)
        if self._long:
            left_out = too_unlikely(self.settings, number, chances)
            reached[left_out] = 0
        if left_out.all():
            solo = self.planner.weighed_solo_values(number, *counts, weights)
            return Round(keys, np.ones(reached.shape), solo, None, []), keys[:0], reached[:0]
        cases, options = self._rehearsed(number, counts, reached)
        lone = cases.take(np.flatnonzero(cases.setup == ALONE))
        alone = sums(lone.state * reached.shape[1] + lone.standing, lone.width, reached.size)
        alone, solo = alone.reshape(reached.shape), np.zeros(len(keys))
        alone[left_out] = 1
        valued = np.flatnonzero(((alone > 0) | (reached > 1)).any(axis=1))
        solo[valued] = self.planner.weighed_solo_values(
            number, counts[0][valued], counts[1][valued], weights[valued]
        )
        round = Round(keys, alone, solo, options, [])
        following = KeyTable(keys.shape[1], self.planner.ram)
        for mine, menu in [] if options is None else _by_menu(cases, options):
            block = self._block(number, mine, menu, reached, counts, solo)
            known = counts[0][block.states], counts[1][block.states], weights[block.states]
            for alike in _alike(menu):
                block.branches.append(self._branch(number, block, alike, *known, following))
            round.blocks.append(block)
        return round, following.keys.copy(), self._reached(number, round, following.size)

    def _block(
        self,
        number: int,
        cases: Cases,
        menu: Menu,
        reached: Ints,
        counts: tuple[Ints, Floats],
        solo: Floats,
    ) -> Block:
        """An arm is hopeless if, whatever she then learns, she does better to play B."""
        prior, (states, which) = self.settings.prior, np.unique(cases.state, return_inverse=True)
        pulls, totals = counts[0][states], counts[1][states]
        means = prior.posterior_means(pulls, totals)
        hopeful = np.zeros(means.shape, np.bool_)
        free = np.unique(which[reached[cases.state, cases.standing] > 1])
        most = most_to_come(self.settings, number, pulls[free], totals[free])
        hopeful[free] = means[free] + most[:, None] > solo[states[free], None] - TIE
        odds = prior.reward_odds(pulls, totals).clip(0)
        return Block(cases, menu, states, which, means, hopeful, odds)

    def _reached(self, number: int, round: Round, states: int) -> Ints:
        """`[states, standings]`: how she can come to each node of the next round."""
        standings = len(self._rehearsal.standings.get(number + 1, ()))
        self._budget.spend(number, _OUTCOME_COST * states * standings)
        reached = np.zeros((states, standings), np.int8)
        arrivals = [a for b in round.blocks for branch in b.branches for a in _arrivals(b, branch)]
        for how, some, standing in sorted(arrivals, key=lambda arrival: arrival[0]):
            reached[some, standing] = how
        return reached

    def _rehearsed(
        self, number: int, counts: tuple[Ints, Floats], reached: Ints
    ) -> tuple[Cases, Menu | None]:
        """The round's cases and their options. It starts again if the rules read more counts."""
        reader = self._rehearsal.reader
        reader.read = set()
        while True:
            read, parts, setups = set(reader.read), [], list[Standings]()
            for standing in np.flatnonzero(reached.any(axis=0)).tolist():
                cases, live = self._cases(number, counts, standing, reached[:, standing], read)
                first = sum(len(each.free) for each in setups)
                cases.setup[cases.setup != ALONE] += first
                parts.append(cases)
                setups.append(live)
            every = Standings.join(setups)
            options = self._rehearsal.options(number, every) if len(every.free) else None
            if reader.read == read:
                return Cases._make(map(np.concatenate, zip(*parts, strict=True))), options

    def _cases(
        self, number: int, counts: tuple[Ints, Floats], standing: int, reached: Ints, read: set[str]
    ) -> tuple[Cases, Standings]:
        """One standing's cases, and the different setups among them that need a rehearsal."""
        row = self._rehearsal.standings[number][standing]
        members = dict(self._rehearsal.members(row))
        states, draws, spans, plans = self._plans(number, counts, np.flatnonzero(reached), members)
        known = dict(zip(("pulls", "totals"), counts, strict=True))
        differences = [reached[states], *(known[name][states] for name in sorted(read))]
        differences += sum({id(plan): plan for plan in plans.values()}.values(), ())
        which, firsts = group(fingerprints(differences, len(states)))

        setups = row.take(np.zeros(len(firsts), np.int64))
        setups.free = reached[states[firsts]] > 1
        for memory in setups.memories:
            memory.pulls, memory.totals = (each[states[firsts]] for each in counts)
        adopted = {agent: Plan._make(a[firsts] for a in plan) for agent, plan in plans.items()}
        live = ~self._rehearsal.adopt(number, setups, adopted)
        numbers = np.where(live, live.cumsum() - 1, ALONE)[which].astype(np.int32)
        standings = np.full(len(states), standing, np.int32)
        cases = Cases(states, standings, draws - spans / 2, spans, numbers)
        return cases, setups.take(np.flatnonzero(live))

    def _plans(
        self, number: int, counts: tuple[Ints, Floats], states: Ints, members: dict[int, Memory]
    ) -> tuple[Ints, Floats, Floats, dict[int, Plan]]:
        """Each state with each interval of the draw, as its middle and width, and the plans."""
        # Members who hold the same coalition and the same team memory ask the same question.
        asks = {agent: (m.coalition.tobytes(), m.team.tobytes()) for agent, m in members.items()}
        questions = {question: members[agent] for agent, question in asks.items()}

        def pool(memory: Memory) -> Pool:
            pulls, totals = counts[0].take(states, axis=0), counts[1].take(states, axis=0)
            coalition, team = (a.repeat(len(states), 0) for a in (memory.coalition, memory.team))
            return Pool(number, pulls, totals, coalition, team)

        planner, stopping = self._planned, self._stopping
        draws, spans = np.full(len(states), 0.5), np.ones(len(states))
        if planner.team.uses_draw:
            cuts = [planner.cuts(pool(each), stopping=stopping) for each in questions.values()]
            rows, draws, spans = intervals(distinct_cuts(np.hstack(cuts)))
            states = states[rows]
        plans = {q: planner.plan(pool(m), draws, stopping=stopping) for q, m in questions.items()}
        return states, draws, spans, {agent: plans[question] for agent, question in asks.items()}

    def _branch(
        self,
        number: int,
        block: Block,
        options: Ints,
        pulls: Ints,
        totals: Floats,
        weights: Floats,
        index: KeyTable,
    ) -> Branch:
        """The outcomes of options that differ only in where they lead."""
        menu, first = block.menu, options[0]
        arm, leads = menu.arm[first], menu.standing[options]
        tried = block.hopeful[:, arm] | menu.usual[options].any()
        origin = np.flatnonzero(tried[:, None] & (block.odds[:, arm] > 0))
        prior, tally, cells = self.settings.prior, self.settings.tally, block.odds[:, arm].shape
        states, own = np.divmod(origin, cells[1])
        pulls, totals = pulls.take(states, axis=0), totals.take(states, axis=0)
        tally.add_one(pulls, totals, np.full(len(own), arm, np.int32), tally.values[own])
        shared = np.tile(menu.shared[first], (len(origin), 1))
        ways = float(counting.ways(widths(prior), menu.shared[first]))
        self._budget.spend(number, _OUTCOME_COST * (len(origin) * ways))
        after, alone = outcomes(prior, pulls, totals, shared), None
        origin = origin[after.origin].astype(np.int32)
        if (leads == ALONE).any():
            cell_weights = (weights[:, None] * block.odds[:, arm]).ravel() * cells[1] * ways
            reach = cell_weights[origin] * after.odds
            solo = self.planner.weighed_solo_values(number + 1, after.pulls, after.totals, reach)
            values = after.odds * solo
            alone = sums(origin, values, cells[0] * cells[1]).reshape(cells)
        if (leads == ALONE).all():
            return Branch(options, alone, origin[:0].copy(), np.empty(0), origin[:0].copy())
        following = index.number(pack_counts(after.pulls, after.totals)).astype(np.int32)
        return Branch(options, alone, origin, after.odds, following)

    def _induct(self) -> Floats:
        later = np.empty((3, 0, 0))
        for round in reversed(self.rounds):
            values = np.tile(round.alone * round.solo[:, None], (3, 1, 1))
            for block in round.blocks:
                cases = block.cases
                nodes = cases.state * values.shape[2] + cases.standing
                for total, each in zip(values, block.solve(later), strict=True):
                    np.add.at(total.reshape(-1), nodes, cases.width * each[block.which])
            later = values
        return later[:, 0, 0]


def _passed_on(round: Round, chances: Floats, states: int) -> Floats:
    """Bounds on the chances of the next round's states, as if she could take every branch at once.

    Branches that add the same pulls to a state have the same outcomes, and count once.
    """
    following, taken = np.zeros(states), dict[bytes, Bools]()
    for block in round.blocks:
        for branch in block.branches:
            arm, move = block.menu.arm[branch.options[0]], block.menu.shared[branch.options[0]]
            move = move + (np.arange(len(move)) == arm)
            seen = taken.setdefault(move.tobytes(), np.zeros(len(chances), np.bool_))
            origins = block.states[branch.origin // block.odds.shape[2]]
            odds = block.odds[:, arm].ravel()[branch.origin] * branch.odds
            np.add.at(following, branch.following, chances[origins] * odds * ~seen[origins])
            seen[origins] = True
    return following.clip(max=1)


def _by_menu(cases: Cases, options: Menu) -> Iterator[tuple[Cases, Menu]]:
    """The cases with each different menu, and the menu as one of their setups has it."""
    effects = fingerprints([*options.effects(), options.cost], len(options.arm))
    menus, firsts = group(set_fingerprints(effects, options.setup, options.setup[-1] + 1))
    of_case = np.append(menus, -1)[cases.setup]
    order = np.argsort(of_case.astype(np.int32), kind="stable")
    starts = of_case[order].searchsorted(np.arange(len(firsts) + 1))
    for menu, setup in enumerate(firsts):
        rows = np.arange(*options.setup.searchsorted([setup, setup + 1]))
        yield cases.take(order[starts[menu] : starts[menu + 1]]), options.take(rows)


def _alike(menu: Menu) -> list[Ints]:
    """A menu's options by arm and by rewards shared, without those that another is sure to match.

    B does no worse for knowing more, and it is open to her in any standing. So there is no need to
    try an option that leaves her alone, if another lets her hear as much, at no more cost.
    """
    covers = (menu.arm[:, None] == menu.arm) & (menu.own[:, None] == menu.own).all(axis=2)
    covers &= (menu.shared[:, None] <= menu.shared).all(axis=2) & ~menu.hidden
    covers &= menu.cost[:, None] >= menu.cost
    np.fill_diagonal(covers, False)
    needless = covers.any(axis=1) & (menu.standing == ALONE) & ~menu.usual
    kept = np.flatnonzero(~needless)
    kinds, firsts = group(fingerprints([menu.arm[kept], menu.shared[kept]], len(kept)))
    return [kept[kinds == kind] for kind in range(len(firsts))]


def _arrivals(block: Block, branch: Branch) -> list[tuple[int, Ints, int]]:
    """How a branch reaches the next round's nodes, as (how, states, standing)."""
    menu, arrivals = block.menu, []
    states = branch.origin // block.odds.shape[2]
    chosen = branch.following[block.hopeful[states, menu.arm[branch.options[0]]]]
    for option in branch.options[menu.standing[branch.options] != ALONE]:
        arrivals.append((2, chosen, menu.standing[option]))
        if menu.usual[option]:
            arrivals.append((1, branch.following, menu.standing[option]))
    return arrivals
