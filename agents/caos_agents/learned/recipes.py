"""Each algorithm's default budget and settings. None is fitted to a game."""

from typing import NamedTuple

from caos_env import Settings


class Recipe(NamedTuple):
    """How one algorithm is trained."""

    #: The default for the most steps in a run of a short game.
    steps: int
    #: How often each step is learned from.
    epochs: int
    #: These fall as a run ends. Exploration is the weight of PPO's bonus, or DQN's epsilon.
    learning_rate: float
    exploration: float
    #: PPO's bonus pulls her odds towards those that she starts with, so the likeliest action isn't
    #: the best. This much of that pull is taken off her scores when she isn't exploring.
    leaning: float = 0.0
    gae_lambda: float = 0.7
    #: Wider than is usual, or a rare action would take dozens of updates to become the best.
    clip_range: float = 0.7
    #: About how many updates a run has, and the share of it in which it cools down.
    updates: int = 30
    cooling: float = 0.5
    #: Beside PPO's bonus, the weight of her error in guessing the critic's hints.
    guessing: float = 0.0

    def usual_steps(self, settings: Settings, forgiving: bool = False) -> int:
        """More for a long game, and for lies and quarrels, which pay only with all their steps."""
        length = min(max(settings.horizon // _SHORT_GAME, 1), _LONGEST)
        return int(self.steps * max(length, 2 * (settings.forgery or forgiving)))

    def for_inference(self) -> "Recipe":
        """For a learner who must read rewards from the others' arms.

        A cheat of hers often opens with a step that gains nothing by itself, so she is hardly
        pulled back towards the advice.
        """
        leaning = _UNBIASED if self.leaning else 0.0
        return self._replace(leaning=leaning, updates=60, cooling=0.7, guessing=5.0)


RECIPES = {
    "maskable-ppo": Recipe(240_000, 2, 4e-3, 0.15, leaning=0.8, gae_lambda=0.9),
    "recurrent-ppo": Recipe(120_000, 2, 4e-3, 0.03),
    "dqn": Recipe(240_000, 3, 2e-3, 0.5),
}
ALGORITHMS = tuple(RECIPES)
#: The hidden layers, and the LSTM's hidden state.
WIDTH = 64
#: However long the game, this many episodes are played side by side.
FEWEST_EPISODES = 16
#: The most steps that are played between two updates, unless those episodes take more.
LARGEST_ROLLOUT = 24_576
_SHORT_GAME, _LONGEST, _UNBIASED = 5, 2, 0.95
