"""The play that attains a tree's floor: the stages that a policy walks, and what it earns."""

import numpy as np

from caos_agents.valuing.exact.alone import PlayedAlone
from caos_agents.valuing.exact.closing import Beliefs
from caos_agents.valuing.exact.response import Ends, Lookup, Stage, edge_keys
from caos_agents.valuing.exact.rows import sums
from caos_agents.valuing.exact.tree import Edges, Tree
from caos_env.arrays import Bools, Floats

_EQUALLY_GOOD = 1e-12


class Strategy:
    """At each node, the options that are as good as its floor. With none, she goes on alone."""

    def __init__(self, tree: Tree) -> None:
        self._tree, self.worths = tree, tree.induct()
        self._best = self._ties()

    def stages(self, every_option: bool = False) -> list[Stage]:
        """For the nodes that those options reach, or for all, and then with each option's cost."""
        stages, edges, width, renumbered = [], self._tree.opening, 1, np.zeros(1, np.int64)
        for layer, worth, best in zip(self._tree.layers, self.worths, self._best, strict=True):
            reached, children = np.unique(edges.children, return_inverse=True)
            alone = layer.nodes.alone.take(reached[ending := np.flatnonzero(~best[reached].any(1))])
            ends = Ends(ending, alone.pulls, alone.totals) if len(ending) else None
            sights, (parents, options) = layer.sights.rows, np.divmod(edges.cells, width)
            keys = edge_keys(renumbered[parents], options, sights.news[edges.sights, 0])
            lookup = Lookup.of(keys, sights.lows[edges.sights], sights.highs[edges.sights])
            costs = (worth.lows[:, None] - worth.option_lows)[reached] if every_option else None
            stages.append(Stage(lookup, children, layer.actions, best[reached], ends, costs))
            is_reached = np.isin(np.arange(len(best)), reached)
            taken = ((best | every_option) & is_reached[:, None]).ravel()
            parts = [each.take(np.flatnonzero(taken[each.cells])) for each in layer.edges]
            if not sum(len(part.cells) for part in parts):
                break
            edges, width, renumbered = Edges.join(parts), layer.options, is_reached.cumsum() - 1
        return stages

    def earns(self, alone: PlayedAlone) -> tuple[float, float]:
        """Bounds with no guess in them. `alone` plays out the ends that were guessed at."""
        tree, earned = self._tree, np.zeros(2)
        reach = sums(tree.opening.children, tree.opening.chances)
        for number, (layer, best) in enumerate(zip(tree.layers, self._best, strict=True)):
            flows, ends = reach[:, None] * (best & (best.cumsum(axis=1) == 1)), layer.nodes.alone
            earned += flows[best] @ layer.nodes.rewards[best]
            for each in layer.unfollowed:
                earned += np.stack([each.worst, each.highs]) @ flows.flat[each.cells]
            ending = ~best.any(axis=1) & (reach > 0)
            earned += reach[ending & ~ends.is_guess] @ ends.values[ending & ~ends.is_guess]
            if (guessed := ending & ends.is_guess).any():
                beliefs, sites = Beliefs.join(layer.beliefs), tree.chart.steps[number].sites.rows
                nodes, worlds, weights = beliefs.take(
                    np.flatnonzero(guessed[beliefs.nodes])
                ).arrays()
                evidence = sites.pulls[worlds], sites.totals[worlds]
                known = ends.pulls[nodes], ends.totals[nodes]
                alone.add(layer.round, known, evidence, reach[nodes] * weights)
            reach = layer.passed_on(flows, tree.size(number + 1))
        low, high = earned + alone.bounds()
        return float(low), float(high)

    def _ties(self) -> list[Bools]:
        """Two options tie only if they would whatever each guess turned out to be worth.

        So a second induction gives every guess a random value, and they must tie in that too.
        """
        ties: list[Bools] = []
        marks: Floats = np.empty(0)
        random = np.random.default_rng(0)
        for layer, worth in zip(self._tree.layers[::-1], self.worths[::-1], strict=True):
            best = worth.option_lows >= worth.lows[:, None] - _EQUALLY_GOOD
            best &= np.isfinite(worth.option_lows)
            of_options = layer.expected(marks)
            for each in layer.unfollowed:
                of_options.flat[each.cells] += each.worst - each.lows
            first = of_options[np.arange(len(best)), best.argmax(axis=1)]
            ties.append(best & (abs(of_options - first[:, None]) <= _EQUALLY_GOOD))
            of_ends = random.random(len(best)) * layer.nodes.alone.is_guess
            marks = np.where(best.any(axis=1), first, of_ends)
        return ties[::-1]
