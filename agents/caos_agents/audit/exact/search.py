"""One seat's exact best response: list every belief she can come to hold, then induct backward.

A *node* is a set of worlds that she can't tell apart, with their probabilities. Two nodes are
merged only when they hold the same worlds with the same probabilities. A world includes what the
other policies remember, so histories that they would tell apart are never confused.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from caos_agents.audit.exact.budget import MAX_WORLDS, Budget, own_histories
from caos_agents.audit.exact.fingerprints import fingerprints, group, set_fingerprints
from caos_agents.audit.exact.response import ResponsePolicy, Stage, news
from caos_agents.audit.exact.worlds import Worlds, in_chunks, spread
from caos_agents.game import Game
from caos_agents.planning.progress import progress
from caos_agents.scripted import Memory, Policy
from caos_env import NOTHING, Phase, inputs
from caos_env.actions import DiscreteActions
from caos_env.arrays import Array, Floats, Ints, Seeds

#: Probabilities that agree to this many bits are equal. It costs under 1e-11 of a payoff a step.
_BELIEF_BITS = 38
_EQUALLY_GOOD = 1e-12


class BestResponse(NamedTuple):
    """The most that a seat can expect, and a policy that earns it."""

    value: float
    policy: Policy


class _Layer(NamedTuple):
    """The nodes of one step, and the edges that lead to them from the step before."""

    #: For each edge: `parents`, `options`, `news`, the draw's `lows`, `chances` and `children`.
    edges: Memory
    #: The action that each option stands for. None where the seat must follow her own policy.
    actions: Ints | None
    #: `[nodes, options]`: the expected reward now, or minus infinity for an option left out.
    rewards: Floats


def best_response(
    game: Game,
    seat: int = 0,
    *,
    policies: Sequence[Policy] | None = None,
    from_round: int = 1,
    max_worlds: int = MAX_WORLDS,
) -> BestResponse:
    """The seat's optimum over all arms, recipients, alarms and lies, given only what she sees.

    The others play `policies`, by default the mechanism. She follows her own entry before
    `from_round`, and later wherever it is as good as anything else.
    """
    settings, seat = game.settings, game.checked_seat(seat)
    from_round = inputs.whole("from_round", from_round, 1, settings.horizon)
    first_round = settings.arms * 8.0 ** min(settings.agents, 100) / 4
    least = max(own_histories(settings) * 2 * settings.arms, first_round)
    budget = Budget("the exact best response", settings, max_worlds, least)
    policies = game.profile() if policies is None else game.checked_profile(policies)
    actions = DiscreteActions(settings)
    layers = _Search(actions, budget, from_round).layers(Worlds.start(settings, policies, seat))
    value, stages = _induct(layers)
    return BestResponse(value, ResponsePolicy(actions, stages, policies[seat]))


class _Search:
    """The forward pass."""

    def __init__(self, actions: DiscreteActions, budget: Budget, from_round: int) -> None:
        self._actions, self._budget, self._from_round = actions, budget, from_round

    def layers(self, root: Worlds) -> list[_Layer]:
        """A layer for each step, up to the last pull."""
        zero = np.zeros(1, np.int64)
        edges = Memory(parents=zero, options=zero, news=np.zeros(1, np.uint64))
        worlds, edges, _ = self._arrive(root, edges)
        layers, settings = [], root.settings
        with progress("Exact best response", settings.horizon * len(settings.phases)) as advance:
            while True:
                layers.append(self._layer(worlds, edges))
                if worlds.at_last_pull:
                    return layers
                worlds, edges = self._expand(worlds, layers[-1])
                advance()

    def _layer(self, worlds: Worlds, edges: Memory) -> _Layer:
        nodes, weights = worlds.books.nodes, worlds.books.weights
        free = worlds.round >= self._from_round
        actions = np.flatnonzero(self._actions.masks[worlds.phase]) if free else None
        rewards: Array
        if worlds.phase is Phase.ACT:
            means = worlds.means()
            if not free:
                means = np.take_along_axis(means, worlds.facts.choices[:, [worlds.seat]], axis=1)
            rewards = np.stack([np.bincount(nodes, weights * mean) for mean in means.T], axis=1)
        else:
            # Where all the others are silent for good, nothing that she sends can help her.
            audience = np.bincount(nodes, (~worlds.facts.retired).sum(axis=1) - 1)
            rewards = np.zeros((len(audience), 1 if actions is None else len(actions)))
            rewards[audience == 0, 1:] = -np.inf
        return _Layer(edges, actions, rewards)

    def _expand(self, worlds: Worlds, layer: _Layer) -> tuple[Worlds, Memory]:
        """Try every option at every node, some nodes at a time."""
        nodes, options = worlds.books.nodes, np.isfinite(layer.rewards).sum(axis=1)
        sizes = np.bincount(nodes, worlds.outcomes()) * options
        self._budget.spend(worlds.round, sizes.sum())
        order = np.argsort(nodes, kind="stable")
        starts = nodes[order].searchsorted(np.arange(len(sizes) + 1))
        parts, all_edges, beliefs, count = [], [], [], 0
        for chunk in in_chunks(sizes, self._budget.chunk):
            rows = order[starts[chunk[0]] : starts[chunk[-1] + 1]]
            copies, option = spread(options[nodes[rows]])
            tried = self._try(worlds.take(rows[copies]), option, layer.actions)
            part, edges, prints = self._arrive(*tried)
            part.books.nodes += count
            edges.children += count
            count += len(prints)
            parts.append(part)
            self._budget.keep(parts)
            all_edges.append(edges)
            beliefs.append(prints)
        edges = all_edges[0].map(lambda *arrays: np.concatenate(arrays), *all_edges[1:])
        worlds, edges.children, _ = _distinct(parts, np.concatenate(beliefs), edges.children)
        return worlds, edges

    def _try(self, worlds: Worlds, options: Ints, actions: Ints | None) -> tuple[Worlds, Memory]:
        """Play an option in each world, and split the nodes by what she then sees."""
        seat, phase = worlds.seat, worlds.phase
        if actions is not None:
            moves, _ = self._actions.decode_seats(phase, actions[options][:, None], seat)
            worlds.facts.choices[:, seat] = moves.choices[:, 0]
            worlds.facts.recipients[:, seat] = moves.recipients[:, 0]
        worlds.books.options = options
        worlds = worlds.played()
        parents, options = worlds.books.nodes, vars(worlds.books).pop("options")
        seen = news(worlds.view(seat), phase)
        worlds.books.nodes, firsts = group(fingerprints([parents, options, seen], len(worlds)))
        return worlds, Memory(parents=parents, options=options, news=seen[:, 0]).take(firsts)

    def _arrive(self, worlds: Worlds, edges: Memory) -> tuple[Worlds, Memory, Seeds]:
        """Bring nodes, one for each edge, to the point where only she has yet to decide."""
        free = worlds.round >= self._from_round
        if free:
            worlds = _vacated(worlds)
        edges.lows = np.zeros(len(edges.parents))
        if free and worlds.at_last_pull:
            # Only the evidence matters now: nobody's move can reach her in time.
            worlds.facts = Memory(pulls=worlds.facts.pulls, totals=worlds.facts.totals)
        else:
            if worlds.phase is worlds.settings.phases[0]:
                worlds, origins, lows = worlds.drawn()
                edges = edges.take(origins)
                edges.lows = lows
            worlds.decide()
        worlds, prints = worlds.merged()
        books = worlds.books
        edges.chances = np.bincount(books.nodes, books.weights)
        books.weights /= edges.chances[books.nodes]
        shares = np.rint(np.log2(books.weights) * 2.0**_BELIEF_BITS).astype(np.int64)
        members = fingerprints([prints, shares], len(worlds))
        beliefs = set_fingerprints(members, books.nodes, len(edges.chances))
        worlds, edges.children, beliefs = _distinct([worlds], beliefs, np.arange(len(beliefs)))
        return worlds, edges, beliefs


def _vacated(worlds: Worlds) -> Worlds:
    """Drop her policy, and what she has seen: the node stands for that, and no rule reads it."""
    seat, state = worlds.seat, worlds.state
    for seen in (state.pulls, state.totals, state.alarms, state.showed_to):
        seen[:, seat] = 0
    state.shown[:, seat] = NOTHING
    state.told_before[:, seat] = False
    if worlds.phase is worlds.settings.phases[0]:
        state.told[:, seat] = False
    setattr(worlds.facts.memories, str(seat), Memory())
    others = [None if i == seat else policy for i, policy in enumerate(worlds.policies)]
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
        later = np.bincount(cells, edges.chances * values[edges.children], shape[0] * shape[1])
        later = later.reshape(shape)
    taken = np.ones((1, 1), np.bool_)
    for layer, best in zip(layers, best_options[::-1], strict=True):
        edges = layer.edges.take(np.flatnonzero(taken[layer.edges.parents, layer.edges.options]))
        stages.append(Stage.of(edges, layer.actions, best))
        taken = best & np.isin(np.arange(len(best)), edges.children)[:, None]
    return float(np.sum(later)), stages
