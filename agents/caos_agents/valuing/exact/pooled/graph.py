"""Every pooled state that the seat can bring about, and its value, by backward induction.

A *node* is a set of counts and a standing. Three values are found for each. `lower` is earned by a
policy that she can play. `upper` is her best if she is handed the rewards that the others know and
she doesn't, and may choose her messages after hearing the round's rewards. Where the two meet at
the root, that is her best response. `usual` is what complying earns.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np

from caos_agents.planning import TIE, ExactPlanner, Plan, Planner, Pool
from caos_agents.planning.prior_traits import widths
from caos_agents.planning.sizing import counting
from caos_agents.planning.sparse.memo import KeyTable
from caos_agents.planning.sparse.outcomes import outcomes
from caos_agents.planning.states import pack_counts, unpack_counts
from caos_agents.planning.team import distinct_cuts, intervals
from caos_agents.scripted import Policy
from caos_agents.support.fingerprints import fingerprints, group, set_fingerprints
from caos_agents.support.progress import progress
from caos_agents.valuing.exact.alone import most_to_come
from caos_agents.valuing.exact.budget import WorldLimit
from caos_agents.valuing.exact.pooled.reading import NotPooled, Reader
from caos_agents.valuing.exact.pooled.rehearsal import ALONE, Options, Rehearsal, Standings
from caos_agents.valuing.exact.rows import sums
from caos_env.arrays import Bools, Floats, Ints

#: Values closer than this are the same, but for rounding.
SAME = 1e-12
#: A pooled outcome takes this share of the time and the memory of a world of the general search.
_OUTCOME_COST = 0.3
UPPER, LOWER, USUAL = range(3)


class Cases(NamedTuple):
    """Nodes, each with an interval of the public draw in which the plan is the same."""

    state: Ints
    standing: Ints
    low: Floats
    width: Floats
    #: `ALONE`, if nobody will talk to her again.
    situation: Ints

    def take(self, rows: Ints) -> "Cases":
        """Just these rows."""
        return Cases._make(each[rows] for each in self)


class Branch(NamedTuple):
    """The options of a menu that pull one arm and share the same rewards, and their outcomes."""

    options: Ints
    #: `[states, values]`: B's expected value afterwards, given her own reward, if that is needed.
    alone: Floats | None
    #: For each outcome: its cell of `[states, values]`, its odds given that, and the next state.
    origin: Ints
    odds: Floats
    following: Ints

    def expected(self, values: Floats, cells: tuple[int, ...]) -> Floats:
        """`[states, values]`: the mean of a value of each outcome, given her own reward."""
        return sums(self.origin, self.odds * values, cells[0] * cells[1]).reshape(cells)


@dataclass
class Block:
    """The cases of a round that have the same menu of options."""

    cases: Cases
    menu: Options
    #: The different states among the cases, and which of them each case has.
    states: Ints
    which: Ints
    #: `[states, arms]`: each arm's mean, and whether it could beat B.
    means: Floats
    hopeful: Bools
    #: `[states, arms, values]`: the chance of each reward.
    odds: Floats
    branches: list[Branch] = field(default_factory=list)
    #: `[states, values]`, once solved: her best option after each reward, and its gain over usual.
    best: Ints = field(init=False)
    gains: Floats = field(init=False)


@dataclass
class Round:
    """The nodes of one round, as `[states, standings]`."""

    keys: Ints
    #: The share of the draw on which she is alone, and B's value at each state where it is needed.
    alone: Floats
    solo: Floats
    options: Options | None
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
        planner: Planner | None = None,
    ) -> None:
        planner = planner or getattr(policies[0], "planner", None)
        if not isinstance(planner, ExactPlanner):
            raise NotPooled("B's values aren't known")
        self.mechanism, self.seat, self.planner = policies[0], seat, planner
        reader = Reader(policies, planner)
        self._planned = cast(ExactPlanner, reader.mechanism.planner)
        self._stopping, self._budget = reader.mechanism.stopping, budget
        self.settings = planner.settings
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
        reached, rounds = np.array([[1 + free]], np.int8), []
        with progress("Following pooled states", self.settings.horizon) as advance:
            for number in range(1, self.settings.horizon + 1):
                round, keys, reached = self._expand(number, keys, reached)
                rounds.append(round)
                if not len(keys):
                    break
                advance()
        return rounds

    def _expand(self, number: int, keys: Ints, reached: Ints) -> tuple[Round, Ints, Ints]:
        """A round, and the next one's states with the standings in which each is reached."""
        all_pulls, all_totals = counts = unpack_counts(keys, self.settings.arms)
        cases, options = self._rehearsed(number, counts, reached)
        lone = cases.take(np.flatnonzero(cases.situation == ALONE))
        alone = sums(lone.state * reached.shape[1] + lone.standing, lone.width, reached.size)
        alone, solo = alone.reshape(reached.shape), np.zeros(len(keys))
        valued = np.flatnonzero(((alone > 0) | (reached > 1)).any(axis=1))
        solo[valued] = self.planner.solo_values(number, all_pulls[valued], all_totals[valued])

        following, arrivals = KeyTable(keys.shape[1], self.planner.ram), []
        blocks = [] if options is None else list(_blocks(cases, options))
        made = []
        for mine, menu in blocks:
            states, which = np.unique(mine.state, return_inverse=True)
            pulls, totals = all_pulls[states], all_totals[states]
            means = self.settings.prior.posterior_means(pulls, totals)
            hopeful = np.zeros(means.shape, np.bool_)
            rows = np.unique(which[reached[mine.state, mine.standing] > 1])
            most = most_to_come(self.settings, number, pulls[rows], totals[rows])
            hopeful[rows] = means[rows] + most[:, None] > solo[states[rows], None] - TIE
            odds = self.settings.prior.reward_odds(pulls, totals).clip(0)
            block = Block(mine, menu, states, which, means, hopeful, odds)
            for options_alike in _alike(menu):
                branch = self._branch(number, block, options_alike, pulls, totals, following)
                block.branches.append(branch)
                arrivals += _arrivals(block, branch)
            made.append(block)

        standings = len(self._rehearsal.standings.get(number + 1, ()))
        self._budget.spend(number, _OUTCOME_COST * following.size * standings)
        reached = np.zeros((following.size, standings), np.int8)
        for how, states, standing in sorted(arrivals, key=lambda arrival: arrival[0]):
            reached[states, standing] = how
        return Round(keys, alone, solo, options, made), following.keys.copy(), reached

    def _rehearsed(
        self, number: int, counts: tuple[Ints, Floats], reached: Ints
    ) -> tuple[Cases, Options | None]:
        """The round's cases and their options. It starts again if the rules read more counts."""
        reader = self._rehearsal.reader
        reader.read = set()
        while True:
            read, parts, situations = set(reader.read), [], list[Standings]()
            for standing in np.flatnonzero(reached.any(axis=0)).tolist():
                cases, live = self._cases(number, counts, standing, reached[:, standing], read)
                first = sum(len(each.free) for each in situations)
                cases.situation[cases.situation != ALONE] += first
                parts.append(cases)
                situations.append(live)
            every = Standings.join(situations)
            options = self._rehearsal.options(number, every) if len(every.free) else None
            if reader.read == read:
                return Cases._make(map(np.concatenate, zip(*parts, strict=True))), options

    def _cases(
        self, number: int, counts: tuple[Ints, Floats], standing: int, reached: Ints, read: set[str]
    ) -> tuple[Cases, Standings]:
        """One standing's cases, and the different situations among them that need a rehearsal."""
        row, states = self._rehearsal.standings[number][standing], np.flatnonzero(reached)
        members = dict(self._rehearsal.members(row))
        # Members who hold the same coalition and the same team memory ask the same question.
        questions = {(m.coalition.tobytes(), m.team.tobytes()): m for m in members.values()}

        def pools() -> Iterator[Pool]:
            for memory in questions.values():
                pulls, totals = counts[0].take(states, axis=0), counts[1].take(states, axis=0)
                coalition = memory.coalition.repeat(len(states), axis=0)
                yield Pool(
                    number, pulls, totals, coalition, memory.team.repeat(len(states), axis=0)
                )

        draws, spans = np.full(len(states), 0.5), np.ones(len(states))
        if self._planned.team.uses_draw:
            cuts = [self._planned.cuts(pool, stopping=self._stopping) for pool in pools()]
            rows, draws, spans = intervals(distinct_cuts(np.hstack(cuts)))
            states = states[rows]
        plans = [self._planned.plan(pool, draws, stopping=self._stopping) for pool in pools()]
        known = dict(zip(("pulls", "totals"), counts, strict=True))
        differences = [reached[states], *(known[name][states] for name in sorted(read))]
        which, firsts = group(fingerprints([*differences, *sum(plans, ())], len(states)))

        situations = row.take(np.zeros(len(firsts), np.int64))
        situations.free = reached[states[firsts]] > 1
        for memory in situations.memories:
            memory.pulls, memory.totals = (each[states[firsts]] for each in counts)
        plan_of = dict(zip(questions, plans, strict=True))
        adopted = {
            agent: Plan._make(
                each[firsts] for each in plan_of[m.coalition.tobytes(), m.team.tobytes()]
            )
            for agent, m in members.items()
        }
        live = ~self._rehearsal.adopt(number, situations, adopted)
        numbers = np.where(live, live.cumsum() - 1, ALONE)[which].astype(np.int32)
        standings = np.full(len(states), standing, np.int32)
        cases = Cases(states, standings, draws - spans / 2, spans, numbers)
        return cases, situations.take(np.flatnonzero(live))

    def _branch(
        self, number: int, block: Block, options: Ints, pulls: Ints, totals: Floats, index: KeyTable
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
        ways = len(origin) * float(counting.ways(widths(prior), menu.shared[first]))
        self._budget.spend(number, _OUTCOME_COST * ways)
        after, alone = outcomes(prior, pulls, totals, shared), None
        origin = origin[after.origin].astype(np.int32)
        if (leads == ALONE).any():
            values = after.odds * self.planner.solo_values(number + 1, after.pulls, after.totals)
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
                for total, each in zip(values, _solve(block, later), strict=True):
                    np.add.at(total.reshape(-1), nodes, cases.width * each[block.which])
            later = values
        return later[:, 0, 0]


def _blocks(cases: Cases, options: Options) -> Iterator[tuple[Cases, Options]]:
    """The cases with each different menu, and the menu as one of their situations has it."""
    effects = fingerprints([*options.effects(), options.cost], len(options.arm))
    menus, firsts = group(set_fingerprints(effects, options.situation, options.situation[-1] + 1))
    of_case = np.append(menus, -1)[cases.situation]
    order = np.argsort(of_case.astype(np.int32), kind="stable")
    starts = of_case[order].searchsorted(np.arange(len(firsts) + 1))
    for menu, situation in enumerate(firsts):
        rows = np.arange(*options.situation.searchsorted([situation, situation + 1]))
        yield cases.take(order[starts[menu] : starts[menu + 1]]), options.take(rows)


def _alike(menu: Options) -> list[Ints]:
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


def _with_hindsight(
    branch: Branch, options: Options, upper: Floats, cells: tuple[int, ...]
) -> Iterator[Floats]:
    """What she can expect if she pays for telling first, and picks an option after the rewards."""
    live = options.standing != ALONE
    for cost in np.unique(options.cost[live]):
        leads = options.standing[live & (options.cost <= cost)]
        yield branch.expected(upper[:, leads][branch.following].max(axis=1), cells) - cost
    if not live.all():
        yield branch.alone - options.cost[~live].min()


def _solve(block: Block, later: Floats) -> tuple[Floats, Floats, Floats]:
    """The three values at each of a block's states. It notes her best options in the block."""
    menu, odds = block.menu, block.odds.swapaxes(0, 1)
    count, rewards = cells = odds.shape[1:]
    upper, lower = np.full((2, *odds.shape), -np.inf)
    best, usual = np.zeros(odds.shape, np.int32), np.zeros(cells)
    # An option must clearly beat those before it, and the most usual come first.
    departures = (menu.choices != menu.asked).sum(1) + (menu.recipients != menu.asked_to).sum(
        (1, 2)
    )
    ranked = [(branch, option) for branch in block.branches for option in branch.options]
    ranked.sort(key=lambda pair: (not menu.usual[pair[1]], departures[pair[1]]))

    def worth(branch: Branch, option: int, kind: int) -> Floats:
        standing, values = menu.standing[option], cast(Floats, branch.alone)
        if standing != ALONE:
            values = branch.expected(later[kind, branch.following, standing], cells)
        return values - float(menu.cost[option])

    for branch, option in ranked:
        arm, own = menu.arm[option], menu.own[option]
        if menu.usual[option]:
            usual[:, own] = worth(branch, option, USUAL)[:, own]
        if not menu.hidden[option]:
            values = worth(branch, option, LOWER)
            better = own & (values > lower[arm] + SAME)
            lower[arm], best[arm][better] = np.where(better, values, lower[arm]), option
    for branch in block.branches:
        arm = menu.arm[branch.options[0]]
        for own in range(rewards):
            options = branch.options[menu.own[branch.options, own]]
            for most in _with_hindsight(branch, menu.take(options), later[UPPER], cells):
                upper[arm, :, own] = np.maximum(upper[arm, :, own], most[:, own])

    tops, lows = (
        np.where(
            block.hopeful.T, block.means.T + (odds * np.where(odds > 0, each, 0)).sum(2), -np.inf
        )
        for each in (upper, lower)
    )
    due, states = menu.arm[menu.usual.argmax()], np.arange(count)
    complying = block.means[:, due] + (odds[due] * usual).sum(axis=1)
    good = lows >= lows.max(axis=0) - SAME
    arm = np.where(good[due] & menu.usual.any(), due, good.argmax(axis=0))
    block.best = best[arm, states]
    block.gains = np.where(
        (arm == due)[:, None], lower[arm, states] - usual, (lows[arm, states] - complying)[:, None]
    )
    return tops.max(axis=0), lows[arm, states], complying
