"""The learner's environment: a batch that drops an episode once only B's play is left of it."""

import copy
from typing import NamedTuple, Protocol

import numpy as np

from caos_agents.contract import checked
from caos_agents.game import Game
from caos_agents.learned.advice_features import Features, in_slots
from caos_agents.learned.joint import JointFeatures
from caos_agents.learned.observation_features import closeness_unit
from caos_agents.learned.shaping import gaps
from caos_agents.learned.training.rewards import Counts, Rewards, solo_rewards
from caos_agents.scripted import Mechanism
from caos_agents.scripted.rows import add_rewards, anyone
from caos_env import Batch, Move, Phase, View
from caos_env.arrays import Bools, Floats, Floats32, Ints, Seeds
from caos_env.batch import stack_moves
from caos_env.chance import episode_seeds
from caos_env.rules import Moves, State

_PILOT_EPISODES = 32
#: Rewards are rounded to this, since a planner's last digits may depend on what it was asked first.
_GRAIN = 2.0**-24


class Bonus(Protocol):
    """Pays for some of her answers, and may put others in their place."""

    def __call__(self, episodes: "Episodes", answer: Move) -> tuple[Move, Floats]: ...


class Task(NamedTuple):
    """One seat of a game, as a learner meets it."""

    features: Features
    seat: int
    #: What the others play.
    compliant: Mechanism
    rewards: Rewards
    bonus: Bonus | None = None


def make_task(game: Game, seat: int, together: tuple[int, ...] = ()) -> Task:
    """B's value shapes her rewards if the others tend to shun an agent who only ever plays B."""
    task = Task(Features(game), seat, checked(game.compliant, exact=False), Rewards())
    if together:
        return task._replace(features=JointFeatures(game, together))
    pilot = Episodes(task, episode_seeds(0, _PILOT_EPISODES, "pilot"))
    while not pilot.done:
        pull = pilot.view.phase is Phase.ACT
        pilot.step(Move.pull(game.settings.arms) if pull else Move(0, pilot.advice.recipients))
        if pilot.shunned.mean() > 1 / 2:
            return task._replace(rewards=solo_rewards(game.compliant))
    return task


class Episodes:
    """Episodes in lock-step, in which the caller answers for one seat and the others comply."""

    def __init__(self, task: Task, seeds: Seeds) -> None:
        self.task, self._features, game = task, task.features, task.features.game
        self._compliant, self._others = task.compliant, [*range(game.settings.agents)]
        self._others.remove(task.seat)
        self._batch, count = Batch(game.settings, seeds), len(seeds)
        #: Which of the seeds each row is playing.
        self.numbers = np.arange(count)
        self.memory = self._features.start(task.seat, count)
        self.memories = {other: self._compliant.start(other, count) for other in self._others}
        #: Where nobody will send her anything again.
        self.shunned = np.zeros(count, np.bool_)
        self._pooled = self._known()
        self._potential = task.rewards.opening(self._known(), self._batch, task.seat)
        #: Where the potential is a forecast, and not that of what she knows.
        self._together = np.ones(count, np.bool_)
        self.done = False
        self._observe()

    def view_of(self, seat: int) -> View:
        """What any seat sees now."""
        return self._batch.view(seat)

    def hints(self) -> Floats32:
        """What all the agents know together, for a critic: it then judges a message by its effect
        alone, and isn't surprised by the rewards that are told."""
        prior = self._batch.settings.prior
        means, unit = prior.posterior_means(*self._pooled), closeness_unit(prior)
        columns = [means - self.view.posterior_means, unit / (unit - gaps(means))]
        return in_slots(columns, self.memory.slots)

    def step(self, answer: Move) -> Floats:
        """Play a phase with her decoded action. Returns a reward for each row that was playing."""
        task, batch, view = self.task, self._batch, self.view
        answer, bonus = task.bonus(self, answer) if task.bonus else (answer, 0.0)
        moves = [self._move(other) for other in self._others]
        moves.insert(task.seat, self._features.commit(view, self.memory, self.advice, answer))
        played = stack_moves(batch.settings, view.phase, view.episodes, moves)
        going = np.ones(view.episodes, np.bool_)
        if view.phase is Phase.ACT:
            self.shunned = self._shunned()
            alone, detour = self.memory.alone, task.rewards.detour
            going = ~(self.shunned & (alone | bool(detour)) & task.rewards.values_solo)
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

    def _move(self, other: int) -> Move:
        return self._compliant.act(self._batch.view(other), self.memories[other])

    def _shunned(self) -> Bools:
        shunned = np.ones(self._batch.episodes, np.bool_)
        for other, memory in self.memories.items():
            if shunned.any():
                shunned &= self._compliant.shuns(self._batch.view(other), memory)[:, self.task.seat]
        return shunned

    def _known(self) -> Counts:
        view = self._batch.view(self.task.seat)
        return Counts(view.pulls, view.totals)

    def _pull(self, played: Moves, going: Bools) -> Floats:
        rewards, batch, view = self.task.rewards, self._batch, self.view
        before = Counts(view.pulls, view.totals)
        worth = rewards.worth(batch, before, self._pooled)
        earned = worth[np.arange(view.episodes), played.choices[:, view.seat]] * going
        drawn = batch.step(played)
        add_rewards(*self._pooled, np.ones(drawn.shape, np.bool_), played.choices, drawn)
        earned += self._revalue(view.round, before, ~going & self._together)
        loyal = going & ~anyone(self.memory.departed_now | self.memory.departed_before)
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
        before = Counts(view.pulls, view.totals)
        batch.step(played)
        after = self._known()
        heard = anyone(after.pulls != before.pulls) & ~self._together
        earned = self._revalue(view.round + 1, after, heard, before)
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
        self._batch = _take(self._batch, rows)
        self.memory, self._pooled = self.memory.take(rows), self._pooled.take(rows)
        self.memories = {other: memory.take(rows) for other, memory in self.memories.items()}
        self.numbers, self.shunned = self.numbers[rows], self.shunned[rows]
        self._potential, self._together = self._potential[rows], self._together[rows]

    def _observe(self) -> None:
        self.view = self._batch.view(self.task.seat)
        self.seen, self.advice = self._features.read(self.view, self.memory)


def _take(batch: Batch, rows: Ints) -> Batch:
    some = copy.copy(batch)
    some.seeds, some.means, some.draws = batch.seeds[rows], batch.means[rows], batch.draws[rows]
    some.state = State._make(field.take(rows, axis=0) for field in batch.state)
    some.episodes = len(rows)
    return some
