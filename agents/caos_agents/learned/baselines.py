"""The baselines' networks that come with the package: each learner's median run in each game."""

from pathlib import Path

from caos_agents.admission.names import BASELINES
from caos_agents.gamefile import GameLike, game_from
from caos_agents.learned.policy import LearnedPolicy, load_policy
from caos_env import CaosError
from caos_env.named import named_settings
from caos_env.support import inputs

LEARNERS = BASELINES
#: The named games in which those learners learn the bandit, and so are baselines.
GAMES = ("small-v0", "default-v0", "wide-v0", "noisy-v0")
_NETWORKS = Path(__file__).with_name("networks")


def file_name(game: str, learner: str) -> str:
    """Of a learner's median network in a named game."""
    return f"{game}.{learner}.safetensors"


def load_baseline(learner: str, game: GameLike = None) -> LearnedPolicy:
    """The network of `among-caos`, `self-play` or `sparring`, in one of the small named games."""
    learner, game = inputs.one_of("baseline", learner, LEARNERS), game_from(game)
    for name in GAMES:
        if named_settings(name) == game.settings:
            return load_policy(_NETWORKS / file_name(name, learner), game)
    raise CaosError(f"the baselines come trained only for the games {', '.join(GAMES)}")
