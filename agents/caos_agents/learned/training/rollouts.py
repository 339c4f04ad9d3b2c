"""Whole episodes played by a network, and the steps of them that it learns from.

She explores at some of her steps only. At the others she takes her best action, as she will in an
audit, and those are folded into the step before them.
"""

from typing import NamedTuple

import numpy as np

from caos_agents.learned.features.joint import JointFeatures
from caos_agents.learned.features.relative import Features
from caos_agents.learned.network import Network
from caos_agents.learned.training.episodes import Episodes, Task
from caos_agents.learned.training.joint_episodes import JointEpisodes
from caos_env import Move, Phase
from caos_env.arrays import Array, Bools, Floats, Floats32, Ints, Seeds

#: In place of the next step: there is none.
END = -1
#: She explores the messages of about so many rounds of a game, and at least this share of them.
#: With forgery she explores them all, since a lie takes several in a row.
_MESSAGE_ROUNDS, _FEWEST_MESSAGES = 2, 0.1
#: Where a cheat may take several departures in concert, she explores at this share of her pulls and
#: tells, and at this share of her other steps.
_MAIN_STEPS, _OTHER_STEPS = 0.7, 0.15


class Behaviour(NamedTuple):
    """How a network's scores become actions in training."""

    network: Network
    #: Whether actions that are masked out are never taken.
    masked: bool
    #: With an epsilon, she explores by these odds. With none, the scores are her logits.
    epsilon: float | None = None
    odds: Floats | None = None
    #: Added to the scores when she explores, and not when she takes her best action.
    leaning: Floats32 | None = None


class Rollout(NamedTuple):
    """A row for each step at which she explored, in the order of play."""

    seen: Floats32
    hints: Floats32
    #: The LSTM's state before the step. It has no columns if there is no LSTM.
    states: Floats32
    masks: Bools
    #: `[steps, components]`, their log-probability, and whether they were her best.
    actions: Ints
    log_odds: Floats
    greedy: Bools
    #: Which episode, and how many of its steps came before.
    episodes: Ints
    depths: Ints
    #: What she earned up to her next step, and that step's row, or `END`.
    rewards: Floats
    following: Ints

    def advantages(self, values: Floats, gae_lambda: float) -> Floats:
        """GAE for the greedy policy: as in Watkins's Q(lambda), exploring cuts the trace."""
        advantages = self.rewards + np.append(values, 0)[self.following] - values
        traces = np.append(gae_lambda * self.greedy, 0)
        order = np.argsort(-self.depths, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self.depths[order])) + 1):
            later = self.following[rows]
            advantages[rows] += traces[later] * advantages[later]
        estimates: Floats = advantages
        return estimates


def greedy_returns(task: Task, behaviour: Behaviour | None, seeds: Seeds) -> tuple[Floats, int]:
    """Each episode's rewards under the best actions, or else as usual, and the rounds played."""
    if not behaviour and task.usual:
        task = task._replace(lineup=task.usual)
    episodes, returns, rounds = _start(task, seeds), np.zeros(len(seeds)), 0
    actor = behaviour and _Actor(task.features, behaviour, len(seeds))
    while not episodes.done:
        numbers, view = episodes.numbers, episodes.view
        answer = actor.answer(episodes, actor.best(actor.scores(episodes))) if actor else Move()
        rounds += len(numbers) * (view.phase is Phase.ACT)
        returns[numbers] += episodes.step(answer)
    return returns, rounds


def collect(task: Task, behaviour: Behaviour, seeds: Seeds, most: float) -> Rollout:
    """Play to the end, or until `most` steps are recorded, which are those where she explores."""
    episodes, actor = _start(task, seeds), _Actor(task.features, behaviour, len(seeds))
    random, steps = np.random.default_rng(seeds[0]), list[tuple[Array, ...]]()
    latest, depths = np.full(len(seeds), END), np.zeros(len(seeds), np.int64)
    earned, links, count = list[tuple[Ints, Floats]](), list[Ints](), 0
    recurrent = bool(behaviour.network.lstm)
    while not episodes.done and count < most:
        numbers, phase = episodes.numbers, episodes.view.phase
        states, scores = actor.states[numbers], actor.scores(episodes)
        actions = actor.best(scores)
        explores = random.random(len(numbers)) < _share_explored(task, episodes)
        # An LSTM is run at every step, so it must be taught at every step.
        rows = np.flatnonzero(explores & ~episodes.memory.idle | recurrent)
        if len(rows):
            tried, log_odds = actor.sample(scores[rows], random)
            greedy, whose = (tried == actions[rows]).all(axis=1), numbers[rows]
            masks = np.broadcast_to(task.features.masks[phase], (len(rows), len(actor.legal)))
            inputs = episodes.seen[rows], episodes.hints()[rows], states[rows], masks
            steps.append((*inputs, tried, log_odds, greedy, whose, depths[whose]))
            links.append(latest[whose])
            actions[rows], latest[whose] = tried, count + np.arange(len(rows))
            depths[whose] += 1
            count += len(rows)
        earned.append((latest[numbers], episodes.step(actor.answer(episodes, actions))))
    # What comes before an episode's first step goes to a spare row at the end.
    rewards, following = np.zeros(count + 1), np.full(count + 1, END)
    for rows, amounts in earned:
        rewards[rows] += amounts
    following[np.concatenate(links)] = np.arange(count)
    columns = map(np.concatenate, zip(*steps, strict=True))
    return Rollout._make([*columns, rewards[:-1], following[:-1]])


def _share_explored(task: Task, episodes: Episodes | JointEpisodes) -> Floats | float:
    """The chance that she explores at the present step."""
    settings, phase = task.features.settings, episodes.view.phase
    if settings.forgery:
        return 1
    if not (task.pools and isinstance(episodes, Episodes)):
        few = max(_FEWEST_MESSAGES, _MESSAGE_ROUNDS / settings.horizon)
        return 1 if phase is Phase.ACT else few
    share = _MAIN_STEPS if phase in (Phase.ACT, Phase.TELL) else _OTHER_STEPS
    # Once she is shunned, only her pulls and what she pays to tell can matter.
    matters = phase is Phase.ACT or (phase is Phase.TELL and settings.tell_cost > 0)
    return np.where(episodes.shunned, share / 2 * matters, share)


def _start(task: Task, seeds: Seeds) -> Episodes | JointEpisodes:
    if isinstance(task.features, JointFeatures):
        return JointEpisodes(task.features, task.lineup, seeds)
    return Episodes(task, seeds)


class _Actor:
    """A behaviour at play. It scores only the actions that it may take in the present phase."""

    def __init__(self, features: Features, behaviour: Behaviour, episodes: int) -> None:
        self._features, self._behaviour = features, behaviour
        self.states = np.zeros((episodes, behaviour.network.state_size), np.float32)

    def scores(self, episodes: Episodes | JointEpisodes) -> Floats32:
        network, mask = self._behaviour.network, self._features.masks[episodes.view.phase]
        self.legal = mask | (not self._behaviour.masked)
        self._values = [np.flatnonzero(part) for part in self._features.components(self.legal)]
        self._ends = np.cumsum([len(values) for values in self._values[:-1]], dtype=int)
        last = network.layers[-1]
        head = type(last)(*(part.compress(self.legal, axis=-1) for part in last))
        states = self.states[episodes.numbers]
        scores = network._replace(layers=(*network.layers[:-1], head)).scores(episodes.seen, states)
        self.states[episodes.numbers] = states
        return scores

    def best(self, scores: Floats32) -> Ints:
        parts = zip(self._values, np.split(scores, self._ends, axis=1), strict=True)
        return np.stack([values[part.argmax(axis=1)] for values, part in parts], axis=1)

    def sample(self, scores: Floats32, random: np.random.Generator) -> tuple[Ints, Floats]:
        actions, log_odds, every = [], np.zeros(len(scores)), np.arange(len(scores))
        if self._behaviour.leaning is not None:
            scores = scores + self._behaviour.leaning[self.legal]
        for values, part in zip(self._values, np.split(scores, self._ends, axis=1), strict=True):
            odds = self._odds(np.ascontiguousarray(part.T))
            sums = odds.cumsum(axis=0)
            taken = (sums[:-1] < random.random(len(scores)) * sums[-1]).sum(axis=0)
            log_odds += np.log(odds[taken, every] / sums[-1])
            actions.append(values[taken])
        return np.stack(actions, axis=1), log_odds

    def answer(self, episodes: Episodes | JointEpisodes, actions: Ints) -> Move:
        coder = self._features.actions
        return coder.decode(episodes.view, actions.reshape(len(actions), *coder.shape))

    def _odds(self, scores: Floats32) -> Floats:
        """From `[values, episodes]` scores, since NumPy is slow on short rows. Not normalised."""
        epsilon, prior = self._behaviour.epsilon, self._behaviour.odds
        behind = (scores - scores.max(axis=0)).astype(float)
        if epsilon is None or prior is None:
            odds: Floats = np.exp(behind.clip(-50))
        else:
            odds = (behind == 0) * (1 - epsilon) + epsilon * prior[:, None] / prior.sum()
        return odds
