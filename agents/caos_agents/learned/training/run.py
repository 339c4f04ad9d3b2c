"""One run of SB3 on one seat."""

import numpy as np
from gymnasium.spaces import Box

from caos_agents.learned.network import Layer, Network
from caos_agents.learned.recipes import FEWEST_EPISODES, LARGEST_ROLLOUT, RECIPES, WIDTH
from caos_agents.learned.training.exploration import prior_odds
from caos_agents.learned.training.records import Checkpoint, Run, Trained
from caos_agents.learned.training.rollouts import Behaviour, Rollout, collect
from caos_agents.learned.training.sb3.isolation import isolated
from caos_agents.learned.training.sb3.models import MODELS
from caos_agents.learned.training.scaling import Scale
from caos_agents.learned.training.validation import lead, validate
from caos_agents.support.progress import Advance
from caos_env.arrays import Floats
from caos_env.chance import episode_seeds

#: A run has at most so many checkpoints before it cools down.
_CHECKPOINTS = 4
#: It cools down early after this many checkpoints in a row that are no better.
_PATIENCE = 2
#: The rounds that score a checkpoint, as a share of a run's steps.
_VALIDATION_SHARE = 1 / 60
#: A rollout is cut short at this many times its size, should episodes suddenly grow long.
_OVERRUN = 4
_SMALLEST_ROLLOUT, _PILOT_STEPS, _LEAST_RETURN = 512, 8192, 1e-3


def train(run: Run, advance: Advance) -> Trained:
    """Learn at full rate until that stops helping, and then cool down."""
    with isolated(run.seed):
        learner = _Learner(run, advance)
        complying = learner.validate(None)
        as_usual = run.warm and not run.among  # A warm start begins as the mechanism itself.
        kept = [Checkpoint(learner.network(), 0, complying) if as_usual else learner.checkpoint()]
        between = run.steps * (1 - learner.recipe.cooling) / _CHECKPOINTS
        while len(kept) <= _CHECKPOINTS and learner.steps < run.steps:
            # A lie or a quarrel shows no gain until all its steps are learned, so she has her time.
            if not (run.game.settings.forgery or learner.task.pools or _improving(kept)):
                break
            learner.learn_until(len(kept) * between)
            kept.append(learner.checkpoint())
        hot = learner.steps
        end = min(hot / (1 - learner.recipe.cooling), run.steps)
        for until in ((hot + end) / 2, end):
            learner.learn_until(until, cooling=(hot, end))
            kept.append(learner.checkpoint())
        advance(max(0, run.steps - learner.steps))
    curve = {each.steps: lead(each.returns, complying) for each in kept}
    leads = [lead(each.returns, kept[-1].returns) for each in kept]
    best = max(reversed(range(len(kept))), key=lambda n: leads[n].mean - leads[n].margin)
    gains = [(steps, gain.mean) for steps, gain in curve.items()]
    return Trained(kept[best], gains, [gain.margin for gain in curve.values()])


def _improving(kept: list[Checkpoint]) -> bool:
    if len(kept) <= _PATIENCE:
        return True
    leads = (lead(each.returns, kept[-1 - _PATIENCE].returns) for each in kept[-_PATIENCE:])
    return any(mean > error for mean, error in leads)


class _Learner:
    """A model, and the scales of its inputs and rewards, which a pilot of random play sets."""

    def __init__(self, run: Run, advance: Advance) -> None:
        self._run, self._advance, self.task = run, advance, run.task()
        recipe = RECIPES[run.algorithm]
        self.recipe = recipe.for_inference() if self.task.pools else recipe
        self._random, features = np.random.default_rng(run.seed), self.task.features
        self.steps, self._length = 0, float(run.game.settings.horizon)
        self._odds, kind = prior_odds(features, run.warm), MODELS[run.algorithm]
        self._leaning = (self.recipe.leaning * np.log(self._odds)).astype(np.float32)
        logits = np.log(prior_odds(features, warm=True)).astype(np.float32)
        blind = Network((Layer(np.zeros((features.size, len(logits)), np.float32), logits),))
        self._collect(Behaviour(blind, masked=True), 1)
        pilot = self._collect(Behaviour(blind, masked=True), _PILOT_STEPS)
        self._scale, self._hint_scale = Scale(pilot.seen), Scale(pilot.hints)
        self._unit = max(np.bincount(pilot.episodes, pilot.rewards).std(), _LEAST_RETURN)
        hints = self._hint_scale.width * kind.hinted
        seen = Box(-np.inf, np.inf, (self._scale.width + hints,))
        self._model = kind(seen, features.actions.space(), self.recipe, [WIDTH, WIDTH], hints)
        self._model.start_with(self._odds, strictly=run.warm)

    def learn_until(self, steps: float, cooling: tuple[float, float] | None = None) -> None:
        size = min(max(self._run.steps / self.recipe.updates, _SMALLEST_ROLLOUT), LARGEST_ROLLOUT)
        while self.steps < steps:
            heat = 1.0 if cooling is None else float(np.interp(self.steps, cooling, (1, 0.02)))
            exploration = self.recipe.exploration * heat**2
            rollout = self._collect(self._behaviour(exploration), size)
            self._model.update(self._scaled(rollout), self.recipe.learning_rate * heat, exploration)
            self._advance(min(len(rollout.seen), max(0, self._run.steps - self.steps)))
            self.steps += len(rollout.seen)

    def network(self) -> Network:
        network = self._scale.absorbed(self._model.network())
        *body, head = network.layers
        return network._replace(layers=(*body, head._replace(bias=head.bias - self._leaning)))

    def checkpoint(self) -> Checkpoint:
        behaviour = self._behaviour(0)
        return Checkpoint(behaviour.network, self.steps, self.validate(behaviour))

    def validate(self, behaviour: Behaviour | None) -> Floats:
        rounds = int(self._run.steps * _VALIDATION_SHARE)
        return validate(self.task, behaviour, rounds, self._run.validation_seed)

    def _behaviour(self, exploration: float) -> Behaviour:
        epsilon = exploration if self._model.epsilon_greedy else None
        return Behaviour(self.network(), self._model.masked, epsilon, self._odds, self._leaning)

    def _collect(self, behaviour: Behaviour, steps: float) -> Rollout:
        """About so many steps, if these episodes are as long as the last."""
        count = max(FEWEST_EPISODES, round(steps / self._length))
        seeds = episode_seeds(int(self._random.integers(2**63)), count, "training")
        most = np.inf if count == FEWEST_EPISODES else _OVERRUN * steps
        rollout = collect(self.task, behaviour, seeds, most)
        self._length = len(rollout.seen) / count
        return rollout

    def _scaled(self, rollout: Rollout) -> Rollout:
        seen = self._scale(rollout.seen)
        if self._model.hinted:
            seen = np.hstack([seen, self._hint_scale(rollout.hints)])
        return rollout._replace(seen=seen, rewards=rollout.rewards / self._unit)
