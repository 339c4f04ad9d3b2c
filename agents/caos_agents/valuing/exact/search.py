"""One seat's exact best response: list every belief she can come to hold, then induct backward.

A *node* is a set of worlds that she can't tell apart, with their probabilities. Two nodes are
merged only when they hold the same worlds with the same probabilities. A world includes what the
other policies remember, so histories that they would tell apart are never confused. A node
ends the tree once B's value can stand for the rest of her game.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from caos_agents.game import Game
from caos_agents.planning import TIE
from caos_agents.planning.sizing import counting
from caos_agents.scripted import Memory, Policy
from caos_agents.support.fingerprints import fingerprints, group, set_fingerprints
from caos_agents.support.progress import progress
from caos_agents.valuing.exact.alone import ByThemselves, counts_suffice, most_to_come
from caos_agents.valuing.exact.budget import MAX_WORLDS, WorldLimit
from caos_agents.valuing.exact.forgetting import Forgetting
from caos_agents.valuing.exact.pooled import Graph, NotPooled, PooledResponse
from caos_agents.valuing.exact.pooled.graph import LOWER
from caos_agents.valuing.exact.pooled.rehearsal import most_options, row_cost
from caos_agents.valuing.exact.response import (
    Edges,
    Ends,
    ResponsePolicy,
    Stage,
    news,
    price,
    route_is_news,
)
from caos_agents.valuing.exact.rows import sums
from caos_agents.valuing.exact.worlds import InexactError, Worlds
from caos_env import NOTHING, Phase
from caos_env.adapters.actions import DiscreteActions
from caos_env.arrays import Array, Bools, Floats, Ints, Seeds
from caos_env.support import inputs

#: Probabilities that agree to this many bits are equal. It costs under 1e-11 of a payoff a step.
_BELIEF_BITS = 38
_EQUALLY_GOOD = 1e-12


class BestResponse(NamedTuple):
    """The most that a seat can expect, and a policy that earns it."""

    value: float
    policy: Policy


class _Layer(NamedTuple):
    """The nodes of one step, and the edges that lead to them from the step before."""

    edges: Edges
    #: `[options, members]`: the actions that each option stands for. None if there is no choice.
    actions: Ints | None
    #: `[nodes, options]`: the expected reward now, or minus infinity for an option left out.
    rewards: Floats
    #: The nodes whose first option is to play B to the end, and which have no other.
    ends: Ends | None = None


@np.errstate(under="ignore")
def best_response(
    game: Game,
    seat: int | Sequence[int] = 0,
    *,
    policies: Sequence[Policy] | None = None,
    from_round: int = 1,
    max_worlds: int = MAX_WORLDS,
    shortcuts: bool = True,
) -> BestResponse:
    """The seat's optimum over all arms, recipients, alarms and lies, given only what she sees.

    The others play `policies`, by default the mechanism. She follows her own entry before
    `from_round`, and later wherever it is as good as anything else. Without `shortcuts`, every
    history is listed to the last round, which gives the same value in a far smaller game.

    Given several seats, they act as one and pool all that they see. The value is then their mean
    payoff, and the policy sits in each of them.
    """
    settings, seats = game.settings, game.checked_seats(seat)
    from_round = inputs.whole("from_round", from_round, 1, settings.horizon)
    cutting = shortcuts and not game.approximate
    budget = partial(WorldLimit, "the exact best response", settings, max_worlds)
    budget().require(partial(_least_worlds, game, len(seats), cutting))
    policies = game.profile() if policies is None else game.checked_profile(policies)
    if cutting and from_round == 1 and len(seats) == 1:
        with suppress(NotPooled):
            graph = Graph(policies, seats[0], budget(), free=True)
            return BestResponse(float(graph.values[LOWER]), PooledResponse(graph))
    actions, by_themselves = DiscreteActions(settings), ByThemselves(game.planner, len(seats))

    def search(forgetting: Forgetting | None) -> list[_Layer]:
        root = Worlds.start(settings, policies, seats, cutting, forgetting)
        return _Search(by_themselves, actions, budget(), from_round).layers(root)

    value, stages = _induct(Forgetting.attempt(search) if shortcuts else search(None))
    usual = {seat: policies[seat] for seat in seats}
    return BestResponse(value, ResponsePolicy(actions, stages, usual, by_themselves))


def _least_worlds(game: Game, members: int, cutting: bool, agents: int, horizon: int) -> float:
    """A rule of thumb that errs on the low side, for a refusal before any planning."""
    settings, rounds = game.settings, horizon - 1
    arms, others = settings.arms, min(agents - 1, 100)
    if not cutting:  # They have all their own histories to go through.
        histories = counting.splits(rounds * members, 2 * arms + 1) * 2 * arms
        return max(histories, 2 * arms * 8.0**others, float(arms * 4**others) ** min(members, 4))
    if members > 1:  # If nobody is left outside, there are only their arms to try.
        ways = most_options(settings, others) if agents > members else arms
        return float(min(ways, 1e6) ** min(members, 40) * 2.0 ** (others * (agents > members)))
    # She can lead any of the others to leave, and has each set of recipients among the rest.
    each = most_options(settings, 1) / most_options(settings, 0)
    ways = most_options(settings, 0) * (1 + each) ** others
    return float(ways * min(rounds, 6) * row_cost(agents))


class _Search:
    """The forward pass."""

    def __init__(
        self,
        by_themselves: ByThemselves,
        actions: DiscreteActions,
        budget: WorldLimit,
        from_round: int,
    ) -> None:
        self._by_themselves, self._actions = by_themselves, actions
        self._budget, self._from_round = budget, from_round

    def layers(self, root: Worlds) -> list[_Layer]:
        """A layer for each step, up to the last pull, or until she is alone in every node."""
        zero = np.zeros(1, np.int64)
        worlds, edges, _ = self._arrive(root, zero, zero, np.zeros(1, np.uint64))
        layers, settings = [], root.settings
        with progress("Exact best response", settings.horizon * len(settings.phases)) as advance:
            while True:
                layers.append(layer := self._layer(worlds, edges))
                tried = np.isfinite(layer.rewards)
                if layer.ends is not None:
                    tried[layer.ends.nodes] = False
                if worlds.at_last_pull or not tried.any():
                    return layers
                worlds, edges = self._expand(worlds, layer.actions, tried)
                advance()

    def _layer(self, worlds: Worlds, edges: Edges) -> _Layer:
        nodes, weights = worlds.books.nodes, worlds.books.weights
        free = worlds.round >= self._from_round
        actions = self._options(worlds) if free else None
        if worlds.phase is not Phase.ACT:
            return _Layer(edges, actions, -self._costs(worlds, actions))
        means = worlds.means()
        if not free:
            means = np.take_along_axis(means, worlds.facts.choices[:, worlds.seats], axis=1)
        rewards: Array = np.stack([sums(nodes, weights * mean) for mean in means.T], axis=1)
        rewards = (rewards[:, None] if actions is None else rewards[:, actions]).mean(axis=2)
        if not (free and worlds.cutting) or worlds.at_last_pull:
            return _Layer(edges, actions, rewards)

        # An arm is hopeless if, whatever she then learns, she does better to stay on the best one.
        settings, evidence = worlds.settings, (worlds.facts.pulls, worlds.facts.totals)
        most = sums(nodes, weights * most_to_come(settings, worlds.round, *evidence))
        sure = (settings.horizon - worlds.round + 1) * rewards.max(axis=1)
        rewards[rewards + most[:, None] < sure[:, None] - TIE] = -np.inf
        ends = _ends(worlds)
        rewards[ends.nodes] = -np.inf
        rewards[ends.nodes, 0] = self._by_themselves.values(worlds.round, ends.pulls, ends.totals)
        return _Layer(edges, actions, rewards, ends)

    def _options(self, worlds: Worlds) -> Ints | None:
        """`[options, members]`, of which the first is silence. None if they are all as good."""
        hers, members = np.flatnonzero(self._actions.masks[worlds.phase]), len(worlds.seats)
        if worlds.cutting and _too_late(worlds):
            if not price(worlds.settings, worlds.phase):
                return None
            hers = hers[:1]
        return hers[np.indices([len(hers)] * members).reshape(members, -1).T]

    def _costs(self, worlds: Worlds, actions: Ints | None) -> Floats:
        """`[nodes, options]` in a phase of messages. An option that is left out costs infinity."""
        nodes, seats = worlds.books.nodes, worlds.seats
        if actions is None:
            return sums(nodes, worlds.books.weights * worlds.costs())[:, None]
        # Where all the others are silent for good, nothing that she sends can help her.
        audience = sums(nodes, (~worlds.facts.retired).sum(axis=1) - len(seats))
        costs = np.zeros((len(audience), len(actions)))
        for seat, hers in zip(seats, actions.T, strict=True):
            moves, _ = self._actions.decode_seats(worlds.phase, hers[:, None], seat)
            told = np.delete(moves.recipients[:, 0], seat, axis=1).sum(axis=1)
            costs += price(worlds.settings, worlds.phase) * told / len(seats)
        costs[audience == 0, 1:] = np.inf
        return costs

    def _expand(self, worlds: Worlds, actions: Ints | None, tried: Bools) -> tuple[Worlds, Edges]:
        """Try the marked options of every node, some nodes at a time."""
        nodes = worlds.books.nodes
        sizes = sums(nodes, worlds.outcomes()) * tried.sum(axis=1)
        order = np.argsort(nodes, kind="stable")
        starts = nodes[order].searchsorted(np.arange(len(sizes) + 1))
        parts, all_edges, beliefs, count = [], [], [], 0
        for chunk in self._budget.split(worlds.round, sizes):
            rows = order[starts[chunk[0]] : starts[chunk[-1] + 1]]
            copies, options = np.nonzero(tried[nodes[rows]])
            if not len(copies):
                continue
            part, edges, prints = self._try(worlds.take(rows[copies]), options, actions)
            part.books.nodes += count
            all_edges.append(edges._replace(children=edges.children + count))
            count += len(prints)
            parts.append(part)
            self._budget.keep(parts)
            beliefs.append(prints)
        edges = Edges._make(map(np.concatenate, zip(*all_edges, strict=True)))
        worlds, children, _ = _distinct(parts, np.concatenate(beliefs), edges.children)
        return worlds, edges._replace(children=children)

    def _try(
        self, worlds: Worlds, options: Ints, actions: Ints | None
    ) -> tuple[Worlds, Edges, Seeds]:
        """Play an option in each world, and split the nodes by what she then sees."""
        seats, phase = worlds.seats, worlds.phase
        for seat, hers in zip(seats, () if actions is None else actions.T, strict=False):
            moves, _ = self._actions.decode_seats(phase, hers[options][:, None], seat)
            worlds.facts.choices[:, seat] = moves.choices[:, 0]
            worlds.facts.recipients[:, seat] = moves.recipients[:, 0]
        worlds.books.options = options
        worlds = worlds.played()
        parents, options = worlds.books.nodes, worlds.books.options
        seen = news([worlds.view(seat) for seat in seats], phase)
        worlds.books.nodes, firsts = group(fingerprints([parents, options, seen], len(worlds)))
        return self._arrive(worlds, parents[firsts], options[firsts], seen[firsts, 0])

    def _arrive(
        self, worlds: Worlds, parents: Ints, options: Ints, seen: Seeds
    ) -> tuple[Worlds, Edges, Seeds]:
        """Bring nodes, one for each edge, to the point where only she has yet to decide."""
        free = worlds.round >= self._from_round
        if free:
            worlds = _vacated(worlds)
        origins, lows, highs = (
            np.arange(len(parents)),
            np.zeros(len(parents)),
            np.ones(len(parents)),
        )
        if free and worlds.at_last_pull:
            # Only the evidence matters now: nobody's move can reach her in time.
            facts = worlds.facts
            worlds.facts = replace(facts.blank(), pulls=facts.pulls, totals=facts.totals)
        else:
            if worlds.phase is worlds.settings.phases[0]:
                worlds, origins, lows, highs = worlds.drawn()
            worlds = worlds.tossed(self._budget.add)
            if not worlds.coins.keys().isdisjoint(worlds.seats):
                raise InexactError("from_round can't follow a policy that samples in her own seat")
            worlds.decide()
        worlds, prints = worlds.merged()
        books = worlds.books
        chances = sums(books.nodes, books.weights)
        books.weights /= chances[books.nodes]
        shares = np.rint(np.log2(books.weights) * 2.0**_BELIEF_BITS).astype(np.int64)
        members = fingerprints([prints, shares], len(worlds))
        beliefs = set_fingerprints(members, books.nodes, len(chances))
        worlds, children, beliefs = _distinct([worlds], beliefs, np.arange(len(beliefs)))
        edges = Edges(
            parents[origins], options[origins], seen[origins], lows, highs, chances, children
        )
        return worlds, edges, beliefs


def _too_late(worlds: Worlds) -> bool:
    """Whether her message can change nothing that she will learn before the last pull."""
    settings = worlds.settings
    last = (worlds.round, worlds.phase) == (settings.horizon - 1, settings.phases[-1])
    # A pact's members hear one another, so what they send decides which node they come to.
    return last and len(worlds.seats) == 1 and not (settings.reports or route_is_news(settings))


def _ends(worlds: Worlds) -> Ends:
    """The nodes in which nobody will talk to her again, and her belief is one set of counts."""
    books, facts = worlds.books, worlds.facts
    rows = np.flatnonzero(sums(books.nodes, ~books.deserted)[books.nodes] == 0)
    nodes, owners = np.unique(books.nodes[rows], return_inverse=True)
    pulls, totals = facts.pulls[rows], facts.totals[rows]
    # If any counts will do, they are the wins and the losses that all her worlds have in common.
    wins, losses = np.full((2, len(nodes), worlds.settings.arms), np.inf)
    np.minimum.at(wins, owners, totals)
    np.minimum.at(losses, owners, pulls - totals)
    known = (wins + losses).astype(np.int32), wins
    plain = counts_suffice(
        worlds.settings.prior, owners, books.weights[rows], (pulls, totals), known
    )
    return Ends(nodes[plain], known[0][plain], known[1][plain])


def _vacated(worlds: Worlds) -> Worlds:
    """Drop her policy, and what she has seen: the node stands for that, and no rule reads it."""
    state = worlds.state
    for seat in worlds.seats:
        for seen in (state.pulls, state.totals, state.alarms, state.showed_to):
            seen[:, seat] = 0
        state.shown[:, seat] = NOTHING
        state.told_before[:, seat] = False
        if worlds.phase is worlds.settings.phases[0]:
            state.told[:, seat] = False
        worlds.facts.memories[seat] = Memory()
    others = [None if i in worlds.seats else policy for i, policy in enumerate(worlds.policies)]
    return replace(worlds, policies=others)


def _distinct(parts: list[Worlds], beliefs: Seeds, children: Ints) -> tuple[Worlds, Ints, Seeds]:
    """Keep the first node with each belief, and renumber. Uses up `parts`, to save memory."""
    numbers, firsts = group(beliefs)
    for i, part in enumerate(parts):
        nodes = part.books.nodes
        parts[i] = part.take(np.flatnonzero(firsts[numbers[nodes]] == nodes))
        parts[i].books.nodes = numbers[parts[i].books.nodes]
    return Worlds.join(parts), numbers[children], beliefs[firsts]


def _induct(layers: list[_Layer]) -> tuple[float, list[Stage]]:
    """The backward pass: the root's value, and at each step the options that attain the best."""
    stages: list[Stage] = []
    later: Array = np.zeros(1)
    best_options = []
    for before, layer in zip([None, *layers[:-1]][::-1], layers[::-1], strict=True):
        worth = layer.rewards + later
        values = worth.max(axis=1)
        best_options.append(worth >= values[:, None] - _EQUALLY_GOOD)
        edges, shape = layer.edges, (1, 1) if before is None else before.rewards.shape
        cells = edges.parents * shape[1] + edges.options
        later = sums(cells, edges.chances * values[edges.children], shape[0] * shape[1])
        later = later.reshape(shape)
    taken = np.ones((1, 1), np.bool_)
    for layer, best in zip(layers, best_options[::-1], strict=True):
        edges = layer.edges.take(np.flatnonzero(taken[layer.edges.parents, layer.edges.options]))
        if not len(edges.parents):
            break
        stages.append(Stage.of(edges, layer.actions, best, layer.ends))
        taken = best & np.isin(np.arange(len(best)), edges.children)[:, None]
    return float(np.sum(later)), stages
