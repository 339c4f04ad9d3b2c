"""Bayes-optimal play in a long game under a finite prior, by branch and bound over beliefs.

What is searched is the regret: how far play falls short of being told the instance. That is at
least 0, and at most that of staying on the best arm so far, so a belief in which the two are close
needn't be opened. Counts that give the same belief are one state, and so are rounds that are far
from the end.

A search has a *depth*. As that runs out, it closes ever less certain beliefs and forgets ever more
likely instances. It gives a regret that is too low, and a *slack*: the most by which it is so, for
each round left. A question is asked again, more deeply, until the slack is small enough.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from caos_agents.planning import prior_traits
from caos_agents.planning.settling import finest
from caos_agents.planning.sizing.limits import MemoryLimit
from caos_agents.planning.sizing.sharpness import pulls_to_fade
from caos_agents.planning.sparse.memo import KeyTable, slot_of
from caos_agents.planning.sparse.outcomes import gains_of
from caos_agents.support.progress import progress
from caos_env.arrays import Floats, Ints
from caos_env.priors.kinds import InstancePrior
from caos_env.support.jit import compiled
from caos_env.support.startup import inner

#: Log-weights are whole numbers of this unit, so that their sums don't depend on the order.
_UNIT = 2.0**-50
#: The log-weight of an instance that is impossible or forgotten.
_GONE = -(2**62)
#: At depth d, shares under `_FADING ** d` are neglected, down to 1e-20 at the full depth.
_FADING, _FULL_DEPTH = 0.4, 51
#: A depth plus the moves made so far is a multiple of this, so that questions share their searches.
_RUNG = 8
#: Searches this shallow are tried on a move first, in case they show that it is no good.
_GLANCES = (3, 12, 36)
#: The search comes up for air, and for Ctrl-C, after so many beliefs.
_AT_A_TIME = 200_000


class _Moves(NamedTuple):
    #: `[moves, instances]`: the regret of one round, for each member.
    gaps: Floats
    #: `[moves + 1]`: where each move's outcomes start.
    starts: Ints
    #: `[outcomes, instances]`: the chance, and what is added to the log-weight.
    odds: Floats
    logs: Ints
    #: Whether the instances can be put in any order.
    sorts: bool


class BeliefSearch:
    """The value of the best of `moves` in each round, as closely as is asked, at any state."""

    def __init__(self, prior: InstancePrior, moves: Ints, paid: int, ram: MemoryLimit) -> None:
        self._prior, self._ram = prior, ram
        self._logs = _whole_logs(prior.instance_laws).reshape(len(prior.instance_laws), -1)
        self._start = _whole_logs(prior.probabilities)
        self._moves = self._tabulate(*_with_shares(moves, paid))
        self._table = KeyTable(2 * len(self._logs) + 4, ram)
        self._answers, self._stride = np.empty((0, 2)), int(moves[0].sum())
        self._pace = pulls_to_fade(prior) / self._stride

    def ranges(self, rounds: int, pulls: Ints, totals: Floats, within: Floats | float) -> Floats:
        """`[states, 2]`: bounds on each member's expected payoff, with so many rounds left.

        They are at most `within` apart, or as close as `finest` allows.
        """
        prior = self._prior
        weights = prior.posterior_weights(pulls, totals)
        counts = prior.tally.counts(pulls, totals).astype(np.int64)
        counts = counts.reshape(len(pulls), self._logs.shape[1])
        keys = _roots(weights, counts, self._logs, self._start)
        wanted = np.maximum(within, np.full(len(keys), finest(prior, rounds))) / rounds
        found, rows = np.empty((len(keys), 2)), np.arange(len(keys))
        depths = np.where(wanted < _FADING ** (3 * _RUNG), 3 * _RUNG, _RUNG)
        depths -= pulls.sum(axis=1) // self._stride % _RUNG
        before = np.full(len(keys), np.inf)
        while len(rows):
            # Depths past the end of the game come in steps, so that rounds share their searches.
            spare = np.minimum(-16 * ((rounds - depths) // 16), _FULL_DEPTH)
            used = np.where(depths < rounds, depths, rounds + spare)
            asked = keys[rows]
            asked[:, -2], asked[:, -1] = np.minimum(rounds, used + 1), used
            found[rows] = answers = self._search(asked, int(used.max()))
            excess = answers[:, 1] / wanted[rows]
            again = (excess > 1) & (used < rounds + _FULL_DEPTH)
            rows, depths = rows[again], depths[again]
            more = np.minimum(self._pace * np.log(excess[again]), 2 * depths)
            # Beside a safe arm the slack doesn't fade, until the search reaches the last round.
            stuck = (excess[again] > before[again] / 2) & (depths > _FULL_DEPTH)
            more, before = np.where(stuck, 4 * depths, more), excess[again]
            depths += _RUNG * np.maximum(more // _RUNG, 1).astype(np.int64)
        most = rounds * np.einsum("si,i->s", weights, prior.instance_means.max(axis=1))
        most -= found[:, 0]
        return np.column_stack([most - rounds * found[:, 1], most])

    def _search(self, roots: Ints, depth: int) -> Floats:
        """`[roots, 2]`: the regret and the slack."""
        found, done, table = np.empty((len(roots), 2)), 0, self._table
        widest = int(np.diff(self._moves.starts).max())
        stack = np.empty(((depth + 2) * widest, roots.shape[1]), np.int64)
        with self._ram.lock, progress("solving alone", None) as advance:
            while done < len(roots):
                slots, keys = table.with_room()
                if len(self._answers) < len(keys):
                    grown = self._ram.empty((len(keys), 2))
                    grown[: table.size] = self._answers[: table.size]
                    self._answers = grown
                before, size = table.size, np.array([table.size])
                memo = slots, keys, self._answers, size
                try:
                    done += _solve(
                        roots[done:], found[done:], self._moves, stack, stack.view(np.int32), *memo
                    )
                finally:
                    table.size = int(size[0])
                advance(table.size - before)
                self._ram.work(table.size - before)
        return found

    def _tabulate(self, moves: Ints, shares: Floats) -> _Moves:
        from scipy.special import gammaln, xlogy

        prior, means = self._prior, self._prior.instance_means
        origin, gains = gains_of(moves, prior_traits.support(prior))
        counts = prior.tally.counts(moves[origin], gains)
        orders = gammaln(moves[origin] + 1).sum(axis=1) - gammaln(counts + 1).sum(axis=(1, 2))
        chances = [xlogy(counts, laws).sum(axis=(1, 2)) for laws in prior.instance_laws]
        odds = np.exp(orders[:, None] + np.column_stack(chances))
        return _Moves(
            np.einsum("ma,ia->mi", shares, means.max(axis=1, keepdims=True) - means).copy(),
            origin.searchsorted(np.arange(len(moves) + 1)),
            odds,
            counts.astype(np.int64).reshape(len(odds), -1) @ self._logs.T,
            prior_traits.exchangeable(prior),
        )


def _with_shares(moves: Ints, paid: int) -> tuple[Ints, Floats]:
    """Each move once for each choice of the pulls that are paid, and each arm's share of those."""
    if paid == moves[0].sum():
        return moves, moves / paid
    arms = np.arange(moves.shape[1])
    pairs = [
        (move, np.bincount(chosen, minlength=len(arms)) / paid)
        for move in moves
        for chosen in sorted(set(itertools.combinations(arms.repeat(move).tolist(), paid)))
    ]
    return np.array([move for move, _ in pairs]), np.array([shares for _, shares in pairs])


def _whole_logs(chances: Floats) -> Ints:
    """Logarithms in `_UNIT`s, and 0 for no chance. 0.1 and 1 - 0.9 get the same one."""
    distinct, which = np.unique(chances, return_inverse=True)
    apart = np.diff(distinct, prepend=-1) > np.minimum(3e-16, 1e-13 * distinct)
    merged = distinct[apart][apart.cumsum() - 1][which].reshape(chances.shape)
    return np.asarray((np.log(np.where(merged > 0, merged, 1)) / _UNIT).round(), np.int64)


@compiled
def _roots(weights: Floats, counts: Ints, logs: Ints, start: Ints) -> Ints:
    """Keys: each instance's log-weight, and room for the rounds left and the depth.

    The sums may wrap round, which leaves their differences right.
    """
    keys = np.zeros((len(counts), len(logs) + 2), np.int64)
    for e in range(len(keys)):
        top = 0
        for i in range(len(logs)):
            keys[e, i] = start[i]
            for column in range(logs.shape[1]):
                keys[e, i] += counts[e, column] * logs[i, column]
            top = i if weights[e, i] > weights[e, top] else top
        highest = keys[e, top]
        for i in range(len(logs)):
            keys[e, i] = keys[e, i] - highest if weights[e, i] > _neglected(_FULL_DEPTH) else _GONE
    return keys


@compiled
def _solve(
    roots: Ints,
    found: Floats,
    moves: _Moves,
    stack: Ints,
    words: Ints,
    slots: Ints,
    keys: Ints,
    answers: Floats,
    size: Ints,
) -> int:
    """Depth first, until the table is full. `words` is the stack as int32. Returns the roots done.

    A belief that needs others is left on the stack under them, and is tried again after them.
    """
    weights, now = np.empty(moves.gaps.shape[1]), np.empty(len(moves.gaps))
    end, widest = min(len(keys), size[0] + _AT_A_TIME), moves.gaps.max()
    for e in range(len(roots)):
        for word in range(stack.shape[1]):
            stack[0, word] = roots[e, word]
        if moves.sorts:
            _sort(stack, 0)
        top = 0
        while top >= 0:
            slot = slot_of(words, top, slots, keys)
            if slots[slot] < 0:
                if size[0] == end:
                    return e
                _weigh(stack, top, moves.gaps, weights, now)
                regret, slack, missing = _best_move(
                    moves, widest, weights, now, stack, words, top, slots, keys, answers
                )
                if missing:
                    top += missing
                    continue
                for word in range(words.shape[1]):
                    keys[size[0], word] = words[top, word]
                answers[size[0], 0], answers[size[0], 1], slots[slot] = regret, slack, size[0]
                size[0] += 1
            found[e, 0], found[e, 1] = answers[slots[slot], 0], answers[slots[slot], 1]
            top -= 1
    return len(roots)


@inner()
def _weigh(stack: Ints, top: int, gaps: Floats, weights: Floats, now: Floats) -> None:
    """Fill in each instance's probability, and each move's regret in this round."""
    total = 0.0
    for i in range(len(weights)):
        weights[i] = math.exp(stack[top, i] * _UNIT) if stack[top, i] != _GONE else 0.0
        total += weights[i]
    for i in range(len(weights)):
        weights[i] /= total
    for move in range(len(now)):
        now[move] = 0.0
        for i in range(len(weights)):
            now[move] += weights[i] * gaps[move, i]


@inner()
def _best_move(
    moves: _Moves,
    widest: float,
    weights: Floats,
    now: Floats,
    stack: Ints,
    words: Ints,
    top: int,
    slots: Ints,
    keys: Ints,
    answers: Floats,
) -> tuple[float, float, int]:
    """The top belief's regret and slack, or else how many beliefs were put above it to solve."""
    rounds, depth = stack[top, -2], stack[top, -1]
    best, best_slack = math.inf, 0.0
    for tried in range(len(now)):
        move = 0
        for other in range(len(now)):
            move = other if now[other] < now[move] else move
        if now[move] >= best:
            break
        if rounds == 1 and depth:
            return now[move], 0.0, 0
        if now[move] <= widest * _neglected(depth) or not depth:
            return now[move], now[move], 0
        for glance in range(0 if tried else len(_GLANCES), len(_GLANCES) + 1):
            below = _GLANCES[glance] if glance < len(_GLANCES) else depth - 1
            if glance < len(_GLANCES) and 3 * below > min(rounds, depth):
                continue
            regret, slack, missing = now[move], 0.0, 0
            for outcome in range(moves.starts[move], moves.starts[move + 1]):
                row = top + 1 + missing
                stack[row, -2], stack[row, -1] = min(rounds - 1, below + 1), below
                kept, forgotten = _observe(moves, outcome, weights, stack, top, row)
                slack += forgotten * widest
                if kept:
                    number = slots[slot_of(words, row, slots, keys)]
                    if number < 0:
                        missing += 1
                    else:
                        regret += kept * answers[number, 0]
                        slack += kept * answers[number, 1]
            if missing:
                return 0.0, 0.0, missing
            if regret >= best:
                break
        if regret < best:
            best, best_slack = regret, slack
        now[move] = math.inf
    return best, best_slack, 0


@inner(forceinline=True)
def _observe(
    moves: _Moves, outcome: int, weights: Floats, stack: Ints, top: int, row: int
) -> tuple[float, float]:
    """Write the belief after an outcome. Its chance is that of the instances kept and forgotten."""
    highest, kept, forgotten = _GONE, 0.0, 0.0
    for i in range(len(weights)):
        possible = weights[i] * moves.odds[outcome, i] > 0
        stack[row, i] = stack[top, i] + moves.logs[outcome, i] if possible else _GONE
        highest = max(highest, stack[row, i])
    lowest = highest + int(min(stack[row, -1], _FULL_DEPTH) * (math.log(_FADING) / _UNIT))
    for i in range(len(weights)):
        if stack[row, i] < lowest:
            stack[row, i], forgotten = _GONE, forgotten + weights[i] * moves.odds[outcome, i]
        else:
            stack[row, i], kept = (
                stack[row, i] - highest,
                kept + weights[i] * moves.odds[outcome, i],
            )
    if moves.sorts:
        _sort(stack, row)
    return kept, forgotten


@inner(forceinline=True)
def _sort(stack: Ints, row: int) -> None:
    for i in range(1, stack.shape[1] - 2):
        weight, place = stack[row, i], i
        while place and stack[row, place - 1] < weight:
            stack[row, place] = stack[row, place - 1]
            place -= 1
        stack[row, place] = weight


@inner(forceinline=True)
def _neglected(depth: int) -> float:
    return math.exp(min(depth, _FULL_DEPTH) * math.log(_FADING))
