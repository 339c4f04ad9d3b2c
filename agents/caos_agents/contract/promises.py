"""A user's own `retire`, `shuns` and `plays_alone`, tried against what she then does.

A search stops following whoever has made a promise, so it would never see one broken. Here she plays
on, among agents who now and then move at random.
"""

import numpy as np

from caos_agents.contract.calls import spread
from caos_agents.contract.forms import check_answer
from caos_agents.scripted import Memory, Policy
from caos_env import Batch, CaosError, Move, Phase, Settings, View
from caos_env.arrays import Bools
from caos_env.blame import located
from caos_env.chance import episode_seeds

PROMISES = ("retire", "shuns", "plays_alone", "_gone")
#: The episodes of a rehearsal: so many moves' worth, within these bounds.
_MOVES, _FEWEST, _MOST = 200_000, 32, 4_096


def rehearse(policy: Policy, settings: Settings) -> None:
    """Raise if a promise is broken. Every seat plays the policy, and one at a time trembles."""
    steps = settings.horizon * len(settings.phases) * settings.agents
    episodes = int(np.clip(_MOVES // steps, _FEWEST, _MOST))
    luck, batch = np.random.default_rng(0), Batch(settings, episode_seeds(0, episodes, "promises"))
    seats = [_Seat(policy, seat, settings, episodes) for seat in range(settings.agents)]
    # She slips from about once a game to every other move, and some slip only after a while.
    trembler = luck.integers(settings.agents, size=episodes)
    chance = (1 / (settings.horizon * len(settings.phases))) ** luck.uniform(0.2, 1.1, episodes)
    begins = luck.integers(1, settings.horizon + 1, episodes) ** luck.integers(2, size=episodes)
    while not batch.done:
        moves = []
        for number, seat in enumerate(seats):
            view, hers = batch.view(number), trembler == number
            move = seat.act(view, judged=~hers | (settings.agents == 1))
            choices = luck.integers(settings.choices(view.phase), size=episodes)
            slip = Move(choices, (luck.random(view.others.shape) < 0.5) & (view.phase > Phase.ACT))
            slips = hers & (luck.random(episodes) < chance) & (view.round >= begins)
            moves.append(slip.where(slips, move))
        batch.step(moves)


class _Seat:
    """Plays the policy twice: as it really plays, and with the memory that `retire` leaves it."""

    def __init__(self, policy: Policy, seat: int, settings: Settings, episodes: int) -> None:
        self._policy = policy
        self._memory, self._blanked = policy.start(seat, episodes), policy.start(seat, episodes)
        self._retired, self._alone = np.zeros((2, episodes), np.bool_)
        self._shunned = np.zeros((episodes, settings.agents), np.bool_)

    def act(self, view: View, judged: Bools) -> Move:
        policy, retired = self._policy, self._retired
        choice, sent = spread(policy.act(view, self._memory), view)
        sent &= view.others & (view.phase > Phase.ACT)
        forgotten = {
            name: np.where(retired[:, None], 0, getattr(view, name))
            for name in ("pulls", "totals", "rewards")
        }
        other, also_sent = spread(policy.act(view.replace(**forgotten), self._blanked), view)
        also_sent &= view.others & (view.phase > Phase.ACT)
        differs = (other != choice) | (also_sent != sent).any(axis=1)
        faults = [
            (
                "retire",
                "she sent a message after it had promised silence",
                retired & sent.any(axis=1),
            ),
            (
                "shuns",
                "she sent a message to an agent whom it had marked",
                (self._shunned & sent).any(axis=1),
            ),
            (
                "retire",
                "the memory that it blanked changes her alarms or messages, or her play where it marked nothing",
                differs
                & ~(
                    retired
                    & (
                        (view.phase is Phase.ACT)
                        | ((view.phase > Phase.ACT) & ~also_sent.any(axis=1))
                    )
                ),
            ),
        ]
        if view.phase is Phase.ACT:
            heard_from = (view.shown >= 0) | (view.heard >= 0) | view.relayed | view.forged
            self._alone &= ~(heard_from & view.others).any(axis=1)
            self._alone |= self._ask("plays_alone", view, self._memory.copy())
            self._shunned |= self._ask("shuns", view, self._memory.copy())
            self._retired = retired | self._ask("retire", view, self._blanked)
            if self._alone.any():
                due = policy.planner.solo_arms(view.round, view.pulls, view.totals)
                faults.append(
                    (
                        "plays_alone",
                        "she then pulled another arm than B's",
                        self._alone & (choice != due),
                    )
                )
        for promise, what, broken in faults:
            if (broken & judged).any():
                raise CaosError(
                    f"{located(policy, promise)} made a false promise: in round {view.round}, "
                    f"{what}. Mark only what holds for the rest of the game, whatever the others "
                    "do, or delete the method, which only makes a search faster"
                )
        return Move(choice, sent)

    def _ask(self, promise: str, view: View, memory: Memory) -> Bools:
        answer = getattr(self._policy, promise)(view, memory)
        check_answer(located(self._policy, promise), promise, answer, view)
        return np.asarray(answer, np.bool_)
