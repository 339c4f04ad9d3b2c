"""What each of a policy's decisions costs her, against the best response.

A decision's cost is the best payoff that she could still expect before it, less the best that she
can expect after it. The costs of an episode telescope, so their expected sum is her shortfall.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from caos_agents.admission import LineUpLike, PolicyLike, admit, admit_all, notes_of, with_cheat
from caos_agents.audit.explaining.words import Deed, evidence, marked
from caos_agents.contract import InexactError
from caos_agents.game import Game
from caos_agents.gamefile import GameLike, game_from
from caos_agents.scripted import Memory, Policy
from caos_agents.support.confidence import payoff_span
from caos_agents.valuing.exact.budget import MAX_WORLDS
from caos_agents.valuing.exact.expectation import endings
from caos_agents.valuing.exact.response import LOST, Stage, arrival, price, step_of
from caos_agents.valuing.exact.search import move_costs
from caos_agents.valuing.exact.worlds import Worlds
from caos_agents.valuing.simulation import Estimate, estimate, tables
from caos_agents.valuing.valuer import LineUp, episodes_for, seated
from caos_env import Move, Phase, Settings, TooLargeError, View
from caos_env.adapters.actions import DiscreteActions
from caos_env.arrays import Floats, Ints

#: A cost this small is rounding.
_FREE = 1e-11
#: Of the usual episodes, for a policy that is simulated, and for one that takes them singly.
_SHARES = 0.05, 0.0005
_DECISIONS_TOLD = 10


class Decision(NamedTuple):
    """One mistake, wherever she makes it in one round and knowing the same rewards."""

    round: int
    description: str
    #: The share of episodes in which she makes it.
    frequency: float
    #: What it takes off her expected payoff: that share, times what it costs her each time.
    cost: float

    def __str__(self) -> str:
        return (
            f"{self.description} ({100 * self.frequency:.3g}% of episodes, costs "
            f"{self.cost / self.frequency:.3g} each time and {self.cost:.3g} in all)"
        )


@dataclass(frozen=True)
class Mistakes:
    """How far a policy falls short of the best response, decision by decision."""

    #: The best response's payoff, which is always exact.
    best: float
    #: The sum of the decisions' costs, and its 95% interval.
    shortfall: float
    interval: tuple[float, float]
    #: The costliest first.
    decisions: list[Decision]
    notes: list[str]

    @property
    def payoff(self) -> float:
        """What she earns."""
        return self.best - self.shortfall

    @property
    def exact(self) -> bool:
        """Whether the frequencies come from the game tree, and not from simulated episodes."""
        return self.interval[0] == self.interval[1]

    def __str__(self) -> str:
        about, rest = "about " * (not self.exact), self.decisions[_DECISIONS_TOLD:]
        lines = [f"She earns {about}{self.payoff:.4f}, and the best response {self.best:.4f}."]
        lines += [f"  - {each}" for each in self.decisions[:_DECISIONS_TOLD]]
        if rest:
            lines.append(
                f"  - {len(rest):,} more, which cost {sum(d.cost for d in rest):.3g} in all"
            )
        return "\n".join(lines + self.notes)


def mistakes(
    game: GameLike,
    policy: PolicyLike,
    seat: int = 0,
    *,
    among: LineUpLike | None = None,
    episodes: int | None = None,
    seed: int = 0,
    max_worlds: int = MAX_WORLDS,
) -> Mistakes:
    """The cost of each decision of `policy` in a seat, among compliant agents or a line-up.

    It raises `TooLargeError` or `InexactError` if there is no exact best response to the others.
    Her own play is simulated if it can't be listed, or if `episodes` are given.
    """
    game = game_from(game)
    seat, lineup = game.checked_seat(seat), admit_all(game, among)
    hers = with_cheat(game, lineup, [seat], admit(game, policy))
    best, stages = move_costs(game, seat, policies=lineup, max_worlds=max_worlds)
    costed = seated(hers, seat, _Costed(hers[seat], stages, game.settings))
    found = None
    if episodes is None:
        with suppress(TooLargeError, InexactError):
            found = _listed(game, costed, seat, max_worlds)
        episodes = episodes_for(game, hers, *_SHARES)
    decisions, (shortfall, low, high) = found or _simulated(game, costed, seat, episodes, seed)
    decisions.sort(key=lambda decision: -round(decision.cost, 12))
    return Mistakes(best, shortfall, (low, high), decisions, notes_of(hers))


class _Costed(Policy):
    """Plays a policy down the solved tree, and keeps its latest `mistake` in the memory."""

    def __init__(self, policy: Policy, stages: Sequence[Stage], settings: Settings) -> None:
        self._policy, self._stages, self._actions = policy, stages, DiscreteActions(settings)

    def start(self, seat: int, episodes: int) -> Memory:
        nodes, options = np.zeros((2, episodes), np.int64)
        return Memory(own=self._policy.start(seat, episodes), nodes=nodes, options=options)

    def act(self, view: View, memory: Memory) -> Move:
        move = self._policy.act(view, memory.own)
        costs, best = self._judged(view, memory, move)
        mistake = Memory(cost=costs, pulls=view.pulls, totals=view.totals)
        for name, each in (("did", move), ("best", best)):
            sent = view.others & each.recipients & (view.phase > Phase.ACT)
            vars(mistake).update({name: 0 * memory.nodes + each.choice, f"{name}_to": sent})
        memory.mistake = mistake.copy()
        for array in memory.mistake.arrays():  # So that the worlds without one can be merged.
            array[costs <= _FREE] = 0
        return move

    def cuts(self, view: View, memory: Memory) -> Floats:
        cuts = [self._policy.cuts(view, memory.own)]
        if (step := step_of(view)) < len(self._stages):
            cuts.append(self._stages[step].edges.cuts(arrival([view], memory)))
        return np.hstack(cuts)

    def coin_cuts(self, view: View, memory: Memory) -> Floats:
        return self._policy.coin_cuts(view, memory.own)

    def _judged(self, view: View, memory: Memory, move: Move) -> tuple[Floats, Move]:
        """What her move costs, and the best one."""
        if (step := step_of(view)) >= len(self._stages):  # No pull is left to gain by.
            told = (view.others & move.recipients).sum(axis=1)
            return told * float(price(view.settings, view.phase)), Move()
        stage = self._stages[step]
        edges = stage.edges.find(arrival([view], memory), view.draws)
        memory.nodes = np.where(edges == LOST, LOST, stage.children[edges])
        if stage.actions is None or stage.costs is None:
            memory.options = np.zeros_like(memory.nodes)
            return np.zeros(view.episodes), move
        actions: Ints = stage.actions[:, 0]
        memory.options = (actions == self._actions.encode(view, move)[:, None]).argmax(axis=1)
        costs = stage.costs[memory.nodes] * (memory.nodes != LOST)[:, None]
        best = self._actions.decode(view, actions[costs.argmin(axis=1)])
        return costs[np.arange(view.episodes), memory.options], best


class _Account:
    """Adds up like mistakes."""

    def __init__(self, settings: Settings, seat: int) -> None:
        self._settings, self._seat = settings, seat
        self._sums: dict[tuple[int, str], Floats] = defaultdict(lambda: np.zeros(2))

    def add(self, round: int, phase: Phase, mistake: Memory, weights: Floats) -> None:
        """Enter one step's mistakes, with the probability of each row."""
        rows = np.flatnonzero(mistake.cost)
        made = mistake.take(rows)
        alike = np.column_stack([each for name, each in vars(made).items() if name != "cost"])
        _, firsts, kinds = np.unique(alike, axis=0, return_index=True, return_inverse=True)
        sums = [np.bincount(kinds, weights[rows] * each) for each in (1, made.cost)]
        for row, *figures in zip(firsts, *sums, strict=True):
            self._sums[round, self._words(round, phase, made, row)] += figures

    def decisions(self) -> list[Decision]:
        """All that have been entered."""
        return [Decision(*key, *sums.tolist()) for key, sums in self._sums.items() if sums[0]]

    def _words(self, round: int, phase: Phase, made: Memory, row: int) -> str:
        best = int(made.best[row]), marked(made.best_to[row])
        deed = Deed(self._seat, phase, *best, int(made.did[row]), marked(made.did_to[row]))
        known = evidence(self._settings, made.pulls[row], made.totals[row])
        return f"round {round}{f', after {known}' * bool(known)}: {deed.words(self._settings)}"


def _listed(game: Game, lineup: LineUp, seat: int, most: int) -> tuple[list[Decision], Estimate]:
    by_step: dict[tuple[int, Phase], list[Decision]] = {}  # A search that restarts repeats steps.

    def enter(worlds: Worlds) -> None:
        account, step = _Account(game.settings, seat), (worlds.round, worlds.phase)
        account.add(*step, worlds.memory(seat).mistake, worlds.books.weights)
        by_step[step] = account.decisions()

    endings(game, lineup, seat, most, each_step=enter)
    decisions = [decision for each in by_step.values() for decision in each]
    return decisions, Estimate.exactly(float(sum(each.cost for each in decisions)))


def _simulated(
    game: Game, lineup: LineUp, seat: int, episodes: int, seed: int
) -> tuple[list[Decision], Estimate]:
    account, totals = _Account(game.settings, seat), []
    for table in tables(game, lineup, episodes, seed, "mistakes"):
        totals.append(np.zeros(table.batch.episodes))
        while not table.batch.done:
            clock = table.batch.round, table.batch.phase
            table.step()
            mistake = table.memories[seat].mistake
            account.add(*clock, mistake, np.full(table.batch.episodes, 1 / episodes))
            totals[-1] += mistake.cost
    return account.decisions(), estimate(np.concatenate(totals), span=payoff_span(game.settings))
