"""One network for every seat, trained to earn among its copies and to leave a cheat no gain.

It maximises `W - PRICE * (D - W)`, where `W` is the seats' mean payoff among copies, and `D` is a
deviator's payoff among them. So in some episodes the copies are paid their mean, and in the rest
they pay what the deviator earns. Only her moves can tell them which kind they are in.
"""

from collections.abc import Sequence

import numpy as np
from gymnasium.spaces import Box

from caos_agents.learned.features.observed import Senses
from caos_agents.learned.network import Layer, Network
from caos_agents.learned.recipes import WIDTH, Recipe
from caos_agents.learned.shaping import Shaping
from caos_agents.learned.training.rollouts import END, Rollout
from caos_agents.learned.training.sb3.isolation import isolated
from caos_agents.learned.training.sb3.models import Maskable
from caos_agents.learned.training.scaling import Scale
from caos_agents.scripted import Table
from caos_env import Phase
from caos_env.arrays import Array, Floats, Floats32, Ints
from caos_env.chance import episode_seeds

#: What a reward of a cheat's gain costs, in rewards of welfare. The price rises to this over the
#: first half of a run.
PRICE = 2.0
_RECIPE = Recipe(0, 3, 4e-3, 0.02, gae_lambda=0.8, clip_range=0.3)
#: The shared network's steps in a turn.
_ROLLOUT = 4_000
#: So many deviators are trained one after another. Each starts as a copy of the shared network.
_DEVIATORS = 4
#: In place of the deviator's seat: every seat is a copy.
_NOBODY = -1


def spar(senses: Senses, steps: int, seed: int) -> Network:
    """The shared network after about so many steps of its own. A step of each seat counts."""
    with isolated(seed):
        ring = _Ring(senses, seed)
        shared, deviator, retired = ring.new_model(), ring.new_model(), list[Network]()
        turns = -(-steps // _ROLLOUT)
        for turn in range(turns):
            heat = min(1.0, 2 * (1 - turn / turns))
            ring.price = PRICE * min(1.0, 2 * turn / turns)
            rate, bonus = _RECIPE.learning_rate, _RECIPE.exploration
            if turn and turn % -(-turns // _DEVIATORS) == 0:
                retired.append(ring.network(deviator))
                deviator.adopt(shared.network())
            copies = ring.network(shared)
            deviator.update(ring.play(copies, [ring.network(deviator)], cheating=True), rate, bonus)
            # Half of the cheats are the latest, and the old ones keep her from forgetting.
            cheats = retired + [ring.network(deviator)] * max(1, len(retired))
            shared.update(ring.play(copies, cheats, cheating=False), rate * heat, bonus * heat**2)
        return ring.network(shared)


class _Ring:
    """Plays the episodes of a turn, and records one side's steps."""

    def __init__(self, senses: Senses, seed: int) -> None:
        self._senses, self._random = senses, np.random.default_rng(seed)
        self.price = PRICE
        settings, (actions,) = senses.settings, senses.choices
        self._episodes = max(1, _ROLLOUT // settings.horizon // len(settings.phases) // 2)
        blind = Network(
            (Layer(*(np.zeros(n, np.float32) for n in ((senses.size, actions), actions))),)
        )
        pilot = self._record(blind, [blind], cheating=False)
        self._scale, self._hint_scale = Scale(pilot.seen), Scale(pilot.hints)

    def new_model(self) -> Maskable:
        hints = self._hint_scale.width
        seen = Box(-np.inf, np.inf, (self._scale.width + hints,))
        model = Maskable(seen, self._senses.actions.space(), _RECIPE, [WIDTH, WIDTH], hints)
        model.start_with(np.ones(self._senses.choices), strictly=False)
        return model

    def network(self, model: Maskable) -> Network:
        return self._scale.absorbed(model.network())

    def play(self, copies: Network, cheats: Sequence[Network], cheating: bool) -> Rollout:
        """The deviator's steps if she is `cheating`, and else those of the copies."""
        rollout = self._record(copies, cheats, cheating)
        seen = np.hstack([self._scale(rollout.seen), self._hint_scale(rollout.hints)])
        return rollout._replace(seen=seen)

    def _record(self, copies: Network, cheats: Sequence[Network], cheating: bool) -> Rollout:
        senses, random, count = self._senses, self._random, self._episodes
        seats = list(range(senses.settings.agents))
        met = random.random(count) < (1 if cheating else self.price / (1 + 2 * self.price))
        #: `[episodes, agents]`: who deviates, and whose steps are recorded.
        deviates = np.where(met, random.choice(seats, count), _NOBODY)[:, None] == seats
        recorded = deviates == cheating
        players = np.where(deviates, 1 + random.integers(len(cheats), size=(count, 1)), 0)
        seeds = episode_seeds(int(random.integers(2**63)), count, "sparring")
        table = Table(senses.settings, [None] * len(seats), seeds)
        batch, shaping, steps = table.batch, Shaping(table.batch), list[tuple[Array, ...]]()
        memories = [senses.start(seat, count) for seat in seats]
        while senses.matters(batch.round, phase := batch.phase):
            views = [batch.view(seat) for seat in seats]
            inputs, advice = zip(*map(senses.read, views, memories), strict=True)
            seen, mask = np.stack(inputs, axis=1), senses.masks[phase]
            actions, log_odds = self._sample([copies, *cheats], players, seen, np.flatnonzero(mask))
            answers = map(senses.actions.decode, views, actions.T)
            hints = _hints(shaping.by_arm(), [view.posterior_means for view in views], deviates)
            earned = table.step(
                dict(enumerate(map(senses.commit, views, memories, advice, answers)))
            )
            if phase is Phase.ACT:
                earned = shaping.score(table.moves.choices, earned)
            hers = (earned * deviates).sum(axis=1)
            paid = hers if cheating else np.where(met, -hers, earned.mean(axis=1))
            whose = recorded.nonzero()[0]
            masks = np.broadcast_to(mask, (len(whose), len(mask)))
            taken = actions[recorded][:, None], log_odds[recorded]
            steps.append((seen[recorded], hints[whose], masks, *taken, paid[whose]))
        return _linked(steps)

    def _sample(
        self, networks: Sequence[Network], players: Ints, seen: Floats32, legal: Ints
    ) -> tuple[Ints, Floats]:
        """`[episodes, agents]` actions of the network that plays each seat, and their log-odds."""
        from scipy.special import log_softmax

        logits = np.empty((*players.shape, len(legal)))
        for number, network in enumerate(networks):
            rows = seen[players == number]
            logits[players == number] = network.scores(rows, rows[:, :0])[:, legal]
        taken = (logits + self._random.gumbel(size=logits.shape)).argmax(axis=2)
        log_odds = np.take_along_axis(log_softmax(logits, axis=2), taken[..., None], axis=2)
        return legal[taken], log_odds[..., 0]


def _hints(scores: Floats, means: Sequence[Floats], deviates: Array) -> Floats32:
    """For a critic: who deviates, what all know together, and what she or the average copy does."""
    met = deviates.any(axis=1, keepdims=True)
    weights = np.where(met, deviates, 1 / deviates.shape[1])
    known = np.einsum("es,sea->ea", weights, means)
    worth = np.take_along_axis(scores, known.argmax(axis=1)[:, None], axis=1)
    figures = [np.sort(scores), np.sort(known), worth]
    return np.hstack([met, deviates, *figures], dtype=np.float32)


def _linked(steps: list[tuple[Array, ...]]) -> Rollout:
    """Every step has the same rows, so a row's next step is that many rows on."""
    seen, hints, masks, actions, log_odds, rewards = map(np.concatenate, zip(*steps, strict=True))
    rows, width = np.arange(len(seen)), len(seen) // len(steps)
    following = np.where(rows + width < len(rows), rows + width, END)
    on_policy, (depths, whose) = np.ones(len(rows), np.bool_), np.divmod(rows, width)
    taken = actions, log_odds, on_policy
    return Rollout(seen, hints, seen[:, :0], masks, *taken, whose, depths, rewards, following)
