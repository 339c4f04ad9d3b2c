"""Hand-written cheats, each a small wrapper round the compliant policy.

They share its memory, so their own fields have private names, which a user's mechanism won't use.
"""

import copy
from abc import abstractmethod
from typing import cast

import numpy as np

from caos_agents.planning import TIE, ExactPlanner, Plan
from caos_agents.planning.sparse.outcomes import move_of, outcomes
from caos_agents.planning.states import lowest_argmax, take
from caos_agents.scripted.caos import Caos
from caos_agents.scripted.policy import Mechanism, Memory, Policy
from caos_agents.scripted.promises import covers
from caos_agents.scripted.variants import NoStopping
from caos_agents.support.ownership import overridden
from caos_env import TRUTH, Move, Phase, View
from caos_env.arrays import Bools, Floats, Ints


class Deviator(Policy):
    """Asks the mechanism for its move, and then makes another. It shares the mechanism's memory."""

    #: Whether the game must have `forgery = true`.
    needs_forgery = False
    #: Whether she asks the planner for exact values, which an approximate game doesn't have.
    needs_values = False

    def __init__(self, compliant: Mechanism) -> None:
        self.compliant, self.planner = compliant, compliant.planner

    @abstractmethod
    def deviate(self, view: View, memory: Memory, move: Move) -> Move:
        """What she does in place of the compliant `move`."""

    def start(self, seat: int, episodes: int) -> Memory:
        return self.compliant.start(seat, episodes)

    def act(self, view: View, memory: Memory) -> Move:
        return self.deviate(view, memory, self.compliant.act(view, memory))

    def cuts(self, view: View, memory: Memory) -> Floats:
        return self.compliant.cuts(view, memory)

    def coin_cuts(self, view: View, memory: Memory) -> Floats:
        return self.compliant.coin_cuts(view, memory)

    def plays_alone(self, view: View, memory: Memory) -> Bools:
        as_written = covers(self, "_gone", "act", "deviate", "leave_from")
        return self._gone(view, memory) & (as_written and not overridden(self.compliant, "alone"))

    def _gone(self, view: View, memory: Memory) -> Bools:
        """`plays_alone`, as it holds for the class that defines this, and not for its variants."""
        return np.zeros(view.episodes, np.bool_)

    def leave_from(self, round: int, view: View, move: Move) -> Move:
        """`move` before that round; from then on, B and silence."""
        return self.compliant.alone(view, np.full(view.episodes, view.round >= round), move)


def exploit(view: View, move: Move, *, on_ties: bool = False) -> tuple[Ints, Bools]:
    """The arm that looks best now, and where that isn't the arm of `move`.

    With `on_ties` she prefers another arm that looks as good, since it teaches her something new.
    """
    means, asked = view.posterior_means, (np.arange(view.episodes), move.choice)
    best = means >= means.max(axis=1, keepdims=True) - TIE
    content = best[asked] & (not on_ties)
    best[asked] = False
    tempted = best.any(axis=1) & ~content
    return np.where(tempted, best.argmax(axis=1), move.choice), tempted


class RideFree(Deviator):
    """Never explores: pulls the arm that looks best, and sends what the mechanism would."""

    def deviate(self, view: View, memory: Memory, move: Move) -> Move:
        return Move.pull(exploit(view, move)[0]) if view.phase is Phase.ACT else move

    def retire(self, view: View, memory: Memory) -> Bools:
        if covers(self, "retire", "act", "deviate"):
            return self.compliant.retire(view, memory)
        return super().retire(view, memory)


class ExploitOnce(Deviator):
    """The first time that another arm looks as good, pulls it, hears what she can, and leaves."""

    def start(self, seat: int, episodes: int) -> Memory:
        memory = super().start(seat, episodes)
        memory._struck = np.zeros(episodes, np.bool_)
        memory._gone = np.zeros(episodes, np.bool_)
        return memory

    def deviate(self, view: View, memory: Memory, move: Move) -> Move:
        if view.opens_round:
            memory._gone = memory._struck
        if view.phase is Phase.ACT:
            arms, tempted = exploit(view, move, on_ties=True)
            memory._struck = memory._struck | tempted
            move = Move.pull(arms)
        return self.compliant.alone(view, memory._gone, otherwise=move)

    def _gone(self, view: View, memory: Memory) -> Bools:
        gone: Bools = memory._gone
        return gone


class BideTime(Deviator):
    """Complies until the planner's values say that one stolen round, and then B, pays more.

    She counts on hearing that round's rewards, as she would where nobody checks arms first.
    """

    needs_values = True

    def start(self, seat: int, episodes: int) -> Memory:
        memory = super().start(seat, episodes)
        memory._struck = np.zeros(episodes, np.bool_)
        memory._gone = np.zeros(episodes, np.bool_)
        return memory

    def deviate(self, view: View, memory: Memory, move: Move) -> Move:
        if view.opens_round:
            memory._gone = memory._struck
        has_values = isinstance(self.compliant, Caos) and isinstance(self.planner, ExactPlanner)
        if view.phase is Phase.ACT and has_values:
            arms = np.full(view.episodes, move.choice, np.int32)
            rows = np.flatnonzero(memory.coalition[:, view.seat] & ~memory._gone)
            if len(rows) and view.round < view.settings.horizon:
                arms[rows] = self._best_arms(view.round, view.seat, memory.take(rows))
            memory._struck, move = memory._struck | (arms != move.choice), Move.pull(arms)
        return self.compliant.alone(view, memory._gone, otherwise=move)

    def _best_arms(self, round: int, seat: int, memory: Memory) -> Ints:
        """Her due arm is followed by the stopping rule's value, and any other by B's."""
        planner, rows = cast(ExactPlanner, self.planner), len(memory.arms)
        prior, due = planner.settings.prior, memory.arms[:, seat]
        worth = prior.posterior_means(memory.pulls, memory.totals)
        for arm in range(prior.arms):
            plan = Plan(memory.arms.copy(), memory.team)
            plan.arms[:, seat] = arm
            after = outcomes(prior, memory.pulls, memory.totals, move_of(plan.arms, prior.arms))
            later = planner.solo_values(round + 1, after.pulls, after.totals)
            kept = np.flatnonzero(due[after.origin] == arm)
            later[kept] = planner.oer_values(take(after.pool(round + 1, plan), kept))[:, seat]
            worth[:, arm] += after.expect(later[:, None], rows)[:, 0]
        pays = worth.max(axis=1) > worth[np.arange(rows), due] + TIE
        return np.where(pays, lowest_argmax(worth, TIE), due)

    def _gone(self, view: View, memory: Memory) -> Bools:
        gone: Bools = memory._gone | self.compliant.plays_alone(view, memory)
        return gone


class ShowDontTell(Deviator):
    """Shows the right arm, takes the others' rewards, keeps her own, and leaves."""

    def deviate(self, view: View, memory: Memory, move: Move) -> Move:
        return Move() if view.phase > Phase.SHOW else self.leave_from(2, view, move)

    def _gone(self, view: View, memory: Memory) -> Bools:
        return np.full(view.episodes, view.round >= 2)


class TellSome(Deviator):
    """Tells her reward to the first of those whom she should tell, and to nobody else."""

    def deviate(self, view: View, memory: Memory, move: Move) -> Move:
        if view.phase is not Phase.TELL:
            return move
        due = view.others & move.recipients
        return Move.send(due & (due.cumsum(axis=1) == 1))

    def _gone(self, view: View, memory: Memory) -> Bools:
        return self.compliant.plays_alone(view, memory)


class LeaveEarly(Deviator):
    """Complies for one round, and then plays alone."""

    def deviate(self, view: View, memory: Memory, move: Move) -> Move:
        return self.leave_from(2, view, move)

    def _gone(self, view: View, memory: Memory) -> Bools:
        return np.full(view.episodes, view.round >= 2)


class StayTooLong(Deviator):
    """Ignores the stopping rule, and follows A until she finds that the others have gone."""

    def __init__(self, compliant: Mechanism) -> None:
        keen = (
            copy.copy(compliant) if isinstance(compliant, Caos) else NoStopping(compliant.planner)
        )
        keen.stopping = False
        super().__init__(keen)

    def deviate(self, view: View, memory: Memory, move: Move) -> Move:
        return move

    def _gone(self, view: View, memory: Memory) -> Bools:
        return self.compliant.plays_alone(view, memory)


class Liar(Deviator):
    """Pulls any other arm that looks as good, and claims the right one and its likeliest reward."""

    needs_forgery = True

    def start(self, seat: int, episodes: int) -> Memory:
        memory = super().start(seat, episodes)
        memory._claim = np.full(episodes, TRUTH)
        return memory

    def act(self, view: View, memory: Memory) -> Move:
        # To stay in step with those who believed her, she must pool her own lie as they did.
        lied = ~view.others & (memory._claim != TRUTH)[:, None]
        arm, value = view.settings.tally.claimed(memory._claim[:, None])
        reward = view.settings.tally.values[value]
        heard, rewards = np.where(lied, arm, view.heard), np.where(lied, reward, view.rewards)
        return super().act(view.replace(heard=heard.astype(np.int16), rewards=rewards), memory)

    def deviate(self, view: View, memory: Memory, move: Move) -> Move:
        if view.phase is Phase.ACT:
            arms, tempted = exploit(view, move, on_ties=True)
            odds = view.settings.prior.reward_odds(view.pulls, view.totals)
            likeliest = odds[np.arange(view.episodes), move.choice].argmax(axis=1)
            tempted &= view.told.any(axis=1) | (view.round == 1)  # Alone, she does best with B.
            lie = view.settings.tally.claim(move.choice, likeliest)
            memory._claim = np.where(tempted, lie, TRUTH)
            return Move.pull(np.where(tempted, arms, move.choice))
        if view.phase in (Phase.SHOW, Phase.TELL):
            return Move.send(move.recipients, memory._claim)
        return Move() if view.phase is Phase.REPORT else move

    def _gone(self, view: View, memory: Memory) -> Bools:
        honest: Bools = memory._claim == TRUTH
        return honest & self.compliant.plays_alone(view, memory)
