"""The learner's environment: a batch that drops an episode once only B's play is left of it."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from caos_agents.contract import checked
from caos_agents.game import Game
from caos_agents.learned.features.joint import JointFeatures
from caos_agents.learned.features.observed import closeness_unit
from caos_agents.learned.features.recalling import Recalling
from caos_agents.learned.features.relative import Features, in_slots
from caos_agents.learned.shaping import gaps
from caos_agents.learned.training.rewards import Counts, Rewards, pooled_rewards, solo_rewards
from caos_agents.scripted import Memory, Policy, Table
from caos_agents.scripted.rows import anyone, only_if
from caos_env import NOTHING, Move, Phase, View
from caos_env.arrays import Bools, Floats, Floats32, Ints, Seeds
from caos_env.chance import episode_seeds
from caos_env.rules import Moves

_PILOT_EPISODES, _PILOT_ROUNDS = 32, 12
#: Rewards are rounded to this, since a planner's last digits may depend on what it was asked first.
_GRAIN = 2.0**-24


class Bonus(Protocol):
    """Pays for some of her answers, and may put others in their place."""

    def __call__(self, episodes: "Episodes", answer: Move) -> tuple[Move, Floats]: ...


class Task(NamedTuple):
    """One seat of a game, or a pact's seats, as a learner meets it."""

    features: Features
    seat: int
    #: What each seat plays. She moves for those that have None.
    lineup: Sequence[Policy | None]
    rewards: Rewards
    bonus: Bonus | None = None
    #: The line-up with her own entry in it, unless all comply.
    usual: Sequence[Policy] | None = None

    @property
    def pools(self) -> bool:
        """Whether her rewards are worked out from every agent's counts, and not from hers."""
        return isinstance(self.features, Recalling)


def make_task(
    game: Game, seat: int, together: tuple[int, ...] = (), among: Sequence[Policy] | None = None
) -> Task:
    """Her inputs and rewards, as a trial of how the others answer a cheat calls for."""
    usual = among or [checked(game.compliant, exact=False)] * game.settings.agents
    lineup = [None if n in (together or [seat]) else policy for n, policy in enumerate(usual)]
    if together:
        return Task(JointFeatures(game, together), seat, lineup, Rewards(), usual=among)
    task = Task(Features(game), seat, lineup, Rewards())
    if among or _forgives(task):
        rewards = pooled_rewards(game.compliant, complying=not among)
        return Task(Recalling(game), seat, lineup, rewards, usual=among)
    return task._replace(rewards=_rewards_once_shunned(task))


def _forgives(task: Task) -> bool:
    """Whether the others punish a cheat, and yet go on sending her something afterwards.

    In a third of the trial's episodes each, she pulls another arm in round 1, tells nobody in
    round 1, and never tells anybody.
    """
    seeds = episode_seeds(0, _PILOT_EPISODES, "pilot")
    cheating, complying = (Episodes(task, seeds) for _ in range(2))
    kinds, punished, kept = np.arange(len(seeds)) % 3, False, False
    while not (cheating.done or (punished and kept)) and cheating.view.round <= _PILOT_ROUNDS:
        view, answer = cheating.view, Move()
        if view.round == 1 and view.phase is Phase.ACT:
            answer = Move.pull((kinds == 0).astype(int))
        elif view.phase is Phase.TELL:
            silent = kinds >= min(view.round, 2)
            answer = Move.send(only_if(silent, view.others & cheating.advice.recipients))
        elif view.opens_round and view.round > 1:
            punished |= bool((complying.view.told & view.others & ~view.told).any())
            sent = ((view.shown != NOTHING) | view.told) & view.others
            kept |= view.round > 2 and bool(sent.any())
        if cheating.shunned.all() and not kept:
            return False
        cheating.step(answer)
        complying.step(Move())
    return bool(punished and kept)


def _rewards_once_shunned(task: Task) -> Rewards:
    """B's value shapes her rewards if the others tend to shun an agent who only ever plays B."""
    game, overheard = task.features.game, list[bool]()
    pilot = Episodes(task, episode_seeds(0, _PILOT_EPISODES, "pilot"))
    while not pilot.done:
        view, memory = pilot.view, pilot.memory
        if pull := view.phase is Phase.ACT:
            first_departure = memory.departed_last & (memory.strikes == 1)
            overheard += anyone(view.told & view.others)[first_departure].tolist()
        pilot.step(Move.pull(game.settings.arms) if pull else Move(0, pilot.advice.recipients))
        if pilot.shunned.mean() > 1 / 2:
            return solo_rewards(game.compliant, 2 * sum(overheard) > len(overheard))
    return task.rewards


class Episodes:
    """Episodes in lock-step, in which the caller answers for one seat.

    If the task's line-up has a policy in her seat too, that plays, and her answers are ignored.
    """

    def __init__(self, task: Task, seeds: Seeds) -> None:
        self.task, self._features, game = task, task.features, task.features.game
        self._table = Table(game.settings, task.lineup, seeds)
        self._batch, count = self._table.batch, len(seeds)
        self.memory = self._features.start(task.seat, count)
        #: Where nobody will send her anything again.
        self.shunned = np.zeros(count, np.bool_)
        #: Every agent's rewards. If the task `pools`, only hers are added once she is shunned.
        self._pooled = Counts(*game.settings.tally.blank(count))
        self._potential = task.rewards.opening(self._known(), self._batch, task.seat)
        #: Where the potential is a forecast, and not that of what she knows.
        self._together = np.ones(count, np.bool_)
        self.done, self._seated = False, task.lineup[task.seat] is not None
        self._observe()

    @property
    def numbers(self) -> Ints:
        """Which of the seeds each row is playing."""
        return self._table.numbers

    def others(self) -> dict[int, tuple[Policy, View, Memory]]:
        """By seat, what each of the other agents plays, sees and remembers."""
        return self._table.seated()

    def hints(self) -> Floats32:
        """What all the agents know together, for a critic: it then judges a message by its effect
        alone, and isn't surprised by the rewards that are told."""
        prior = self._batch.settings.prior
        means, unit = prior.posterior_means(*self._pooled), closeness_unit(prior)
        columns = [means - self.view.posterior_means, unit / (unit - gaps(means))]
        if not self.task.pools:
            return in_slots(columns, self.memory.slots)
        view = self.view
        by_slot = in_slots([*columns, self._pooled.pulls - view.pulls], self.memory.slots)
        hers, rows = Counts(view.pulls, view.totals), np.arange(view.episodes)
        round = view.round + (view.phase > Phase.ACT)
        ahead = self._potential - self.task.rewards.potential(round, hers, self._batch, rows)
        figures = [np.rint(ahead / _GRAIN) * _GRAIN, self.shunned, self._together]
        return np.hstack([by_slot, np.column_stack(figures)], dtype=np.float32)

    def step(self, answer: Move) -> Floats:
        """Play a phase with her decoded action. Returns a reward for each row that was playing."""
        task, batch, view = self.task, self._batch, self.view
        answer, bonus = task.bonus(self, answer) if task.bonus else (answer, 0.0)
        move = self._features.commit(view, self.memory, self.advice, answer)
        self._table.decide({task.seat: move})
        played, going = self._table.moves, np.ones(view.episodes, np.bool_)
        if view.phase is Phase.ACT:
            self.shunned = self._table.left_to_b(task.seat)
            alone, detour = self.memory.alone, task.rewards.detour
            over = self.shunned & (alone | bool(detour) | self._seated) & self._knows_all()
            going = ~(over & task.rewards.values_solo)
            rewards = self._pull(played, going) - detour * (self.shunned & ~alone)
        else:
            rewards = self._talk(played)
        self.done = not (going.any() and self._features.matters(batch.round, batch.phase))
        if not self.done:
            if not going.all():
                self._keep(np.flatnonzero(going))
            self._observe()
        earned: Floats = np.rint((rewards + bonus) / _GRAIN) * _GRAIN
        return earned

    def _knows_all(self) -> Bools | bool:
        """Where her counts are those from which her rewards are worked out."""
        return ~anyone(self._pooled.pulls != self.view.pulls) if self.task.pools else True

    def _known(self) -> Counts:
        if self.task.pools:
            return self._pooled.copy()
        view = self._batch.view(self.task.seat)
        return Counts(view.pulls, view.totals)

    def _pull(self, played: Moves, going: Bools) -> Floats:
        rewards, batch, view = self.task.rewards, self._batch, self.view
        before, knew_all = self._known(), self._knows_all()
        worth = rewards.worth(batch, before, self._pooled)
        earned = worth[np.arange(view.episodes), played.choices[:, view.seat]] * going
        drawn = batch.step(played)
        heeded = ~only_if(self.shunned & self.task.pools, view.others)
        batch.settings.tally.add(*self._pooled, heeded, played.choices, drawn)
        earned += self._revalue(view.round, before, ~going & self._together)
        loyal = going & knew_all & ~anyone(self.memory.departed_before)
        rows, reached, expected = rewards.forecast(
            view, self.memory.guide, played.choices, drawn, loyal
        )
        earned[rows] += expected - self._potential[rows]
        self._together[:] = False
        self._together[rows], self._potential[rows] = True, reached
        return earned + self._revalue(
            view.round + 1, self._known(), going & ~self._together, before
        )

    def _talk(self, played: Moves) -> Floats:
        batch, view = self._batch, self.view
        if view.phase < Phase.TELL:
            return batch.step(played)[:, view.seat]
        before = self._known()
        costs = batch.step(played)[:, view.seat]
        after = self._known()
        heard = anyone(after.pulls != before.pulls) & ~self._together
        earned = costs + self._revalue(view.round + 1, after, heard, before)
        if batch.round > view.round:
            parted = self._together & anyone(self.memory.departed_now)
            self._together &= ~parted
            earned += self._revalue(batch.round, after, parted)
        return earned

    def _revalue(
        self, round: int, known: Counts, where: Bools, before: Counts | None = None
    ) -> Floats:
        """Move to the potential of what she knows. Her luck since `before` is left out."""
        rewards, change, rows = self.task.rewards, np.zeros(len(where)), np.flatnonzero(where)
        if len(rows):
            expected = reached = rewards.potential(round, known.take(rows), self._batch, rows)
            if before:
                news = (known.pulls - before.pulls).take(rows, axis=0)
                expected = rewards.expected(round, before.take(rows), news, reached)
            change[rows], self._potential[rows] = expected - self._potential[rows], reached
        return change

    def _keep(self, rows: Ints) -> None:
        self._table.keep(rows)
        self.memory, self._pooled = self.memory.take(rows), self._pooled.take(rows)
        self.shunned = self.shunned[rows]
        self._potential, self._together = self._potential[rows], self._together[rows]

    def _observe(self) -> None:
        self.view = self._batch.view(self.task.seat)
        self.seen, self.advice = self._features.read(self.view, self.memory)
