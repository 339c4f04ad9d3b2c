"""A user's own `retire`, `shuns` and `plays_alone`, tried against what she then does.

A search stops following whoever has made a promise, so it would never see one broken. Here she
plays on, among agents who now and then move at random.
"""

from collections.abc import Callable

import numpy as np

from caos_agents.contract.asking.calls import in_rows
from caos_agents.contract.asking.guard import TURN, Checks
from caos_agents.contract.trembling import Tremble, trembles
from caos_agents.scripted import Memory, Policy, Table
from caos_agents.scripted.promises import PROMISES
from caos_agents.scripted.rows import anyone
from caos_agents.support.ownership import own_names, remark
from caos_env import CaosError, Move, Phase, Settings, View
from caos_env.arrays import Bools, Ints
from caos_env.chance import episode_seeds
from caos_env.support.blame import located

DECLARED = (*PROMISES, "_gone")
#: What a search no longer knows of one who has retired.
_FORGOTTEN = ("pulls", "totals", "rewards")
_FAULTS = {
    "retire": ("retire", "she sent a message after it had promised silence"),
    "blanks": ("retire", "her play depends on what it blanked, or her alarm on a reward"),
    "shuns": ("shuns", "she sent a message to an agent whom it had marked"),
    "plays_alone": ("plays_alone", "she pulled another arm than B's"),
    "pays": ("plays_alone", "she told her reward, which costs her something in this game"),
}


def tried_promise(
    promise: Callable[[View, Memory], Bools], name: str, checks: Checks, view: View, memory: Memory
) -> Bools:
    """Stands in for a user's promise, which counts only in a game in which it has been tried."""
    try_promises(checks, view.settings)
    if name == "shuns" and view.settings.reports:  # No trial shows what an alarm gives away.
        return Policy.shuns(checks.policy, view, memory)
    return promise(view, memory)


def try_promises(checks: Checks, settings: Settings) -> None:
    """Raise if a promise is broken. Every seat plays the policy, and some of them tremble."""
    with TURN:
        policy = checks.policy
        if settings in checks.tried:
            return
        checks.tried.append(settings)
        if not (declared := sorted(own_names(policy).keys() & set(DECLARED))):
            return
        try:
            seats = [_Seat(policy, seat, settings, t) for seat, t in enumerate(trembles(settings))]
            Table(settings, seats, episode_seeds(0, seats[0].episodes, "promises")).play()
        except BaseException:
            checks.tried.remove(settings)
            raise
    for name in declared:
        where = located(policy, name)
        remark(policy, f"Exact figures rely on {where}, which was tested, not proved.")


class _Seat(Policy):
    """Plays the policy twice: as it really plays, and with the memory that `retire` leaves it."""

    def __init__(self, policy: Policy, seat: int, settings: Settings, tremble: Tremble) -> None:
        self._tremble, episodes = tremble, len(tremble.trembles)
        self._policy, self.episodes = policy, episodes
        self._memory, self._blanked = policy.start(seat, episodes), policy.start(seat, episodes)
        self._retired, self._alone = np.zeros((2, episodes), np.bool_)
        self._shunned = np.zeros((episodes, settings.agents), np.bool_)

    def act(self, view: View, memory: Memory) -> Move:
        judged = ~self._tremble.trembles | (view.settings.agents == 1)
        return self._tremble.spoil(view, self._kept(view, judged))

    def _kept(self, view: View, judged: Bools) -> Move:
        """Her real move. In the `judged` episodes it must keep all that she has promised."""
        retired = self._retired
        unseen = {name: getattr(view, name) * ~retired[:, None] for name in _FORGOTTEN}
        choice, sent = self._move(view, self._memory)
        other_choice, other_sent = self._move(view.replace(**unseen), self._blanked)
        # A search follows no more of one who has retired than her alarms.
        followed = ~retired | (view.phase is Phase.REPORT)
        faults = {
            "retire": retired & sent.any(axis=1),
            "shuns": (self._shunned & sent).any(axis=1),
            "blanks": (followed & (other_choice != choice)) | (other_sent != sent).any(axis=1),
        }
        if view.phase is Phase.TELL and view.settings.tell_cost:
            self._alone &= ~_heard_from_anyone(view)
            faults["pays"] = self._alone & sent.any(axis=1)
        if view.phase is Phase.ACT:
            self._alone &= ~_heard_from_anyone(view)
            self._alone |= self._ask("plays_alone", view, self._memory.copy())
            self._shunned |= self._ask("shuns", view, self._memory.copy())
            self._retired = retired | self._ask("retire", view, self._blanked)
            if self._alone.any():
                due = self._policy.planner.solo_arms(view.round, view.pulls, view.totals)
                faults["plays_alone"] = self._alone & (choice != due)
        for fault, broken in faults.items():
            if (broken & judged).any():
                promise, what = _FAULTS[fault]
                raise CaosError(
                    f"{located(self._policy, promise)} made a false promise: in round "
                    f"{view.round}, {what}. Mark only what holds for the rest of the game, "
                    "whatever the others do, or delete the method, which only speeds up a search"
                )
        return Move(choice, sent)

    def _move(self, view: View, memory: Memory) -> tuple[Ints, Bools]:
        choice, sent = in_rows(self._policy.act(view, memory), view)
        return choice, sent & view.others & (view.phase > Phase.ACT)

    def _ask(self, promise: str, view: View, memory: Memory) -> Bools:
        return np.asarray(getattr(self._policy, promise)(view, memory), np.bool_)


def _heard_from_anyone(view: View) -> Bools:
    senders = (view.shown >= 0) | (view.heard >= 0) | view.relayed | view.forged
    return anyone(senders & view.others)
