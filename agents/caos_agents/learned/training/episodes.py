"""The learner's environment: a batch that drops an episode once only B's play is left of it."""

from typing import NamedTuple, Protocol

import numpy as np

from caos_agents.contract import checked
from caos_agents.game import Game
from caos_agents.learned.features.joint import JointFeatures
from caos_agents.learned.features.observed import closeness_unit
from caos_agents.learned.features.relative import Features, in_slots
from caos_agents.learned.shaping import gaps
from caos_agents.learned.training.rewards import Counts, Rewards, solo_rewards
from caos_agents.scripted import Mechanism, Memory, Policy, Table
from caos_agents.scripted.rows import add_rewards, anyone
from caos_env import Move, Phase, View
from caos_env.arrays import Bools, Floats, Floats32, Ints, Seeds
from caos_env.chance import episode_seeds
from caos_env.rules import Moves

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
    overheard: list[bool] = []
    while not pilot.done:
        view, memory = pilot.view, pilot.memory
        if pull := view.phase is Phase.ACT:
            first_departure = memory.departed_last & (memory.strikes == 1)
            overheard += anyone(view.told & view.others)[first_departure].tolist()
        pilot.step(Move.pull(game.settings.arms) if pull else Move(0, pilot.advice.recipients))
        if pilot.shunned.mean() > 1 / 2:
            overhears = 2 * sum(overheard) > len(overheard)
            return task._replace(rewards=solo_rewards(game.compliant, overhears))
    return task


class Episodes:
    """Episodes in lock-step, in which the caller answers for one seat and the others comply."""

    def __init__(self, task: Task, seeds: Seeds) -> None:
        self.task, self._features, game = task, task.features, task.features.game
        profile = [None if n == task.seat else task.compliant for n in range(game.settings.agents)]
        self._table = Table(game.settings, profile, seeds)
        self._batch, count = self._table.batch, len(seeds)
        self.memory = self._features.start(task.seat, count)
        #: Where nobody will send her anything again.
        self.shunned = np.zeros(count, np.bool_)
        self._pooled = self._known()
        self._potential = task.rewards.opening(self._known(), self._batch, task.seat)
        #: Where the potential is a forecast, and not that of what she knows.
        self._together = np.ones(count, np.bool_)
        self.done = False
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
        return in_slots(columns, self.memory.slots)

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
        loyal = going & ~anyone(self.memory.departed_before)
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
