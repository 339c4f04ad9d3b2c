"""Strategic agents who share a bandit: the game, as PettingZoo environments and on arrays."""

import sys

from caos_env.adapters import actions, vector
from caos_env.adapters.actions import Actions, DiscreteActions, make_actions
from caos_env.adapters.factories import ENV_ID, SEAT_ID, env, parallel_env
from caos_env.adapters.observations import OBSERVATION_VERSION, Observations
from caos_env.adapters.parallel import CaosEnv
from caos_env.adapters.vector import SeedStream, VectorEnv
from caos_env.batch import Batch
from caos_env.chance import episode_seeds
from caos_env.history import History
from caos_env.named import NAMED_GAMES, named_settings
from caos_env.narration import narrate
from caos_env.priors.discrete import CategoricalPrior, DirichletPrior, DiscretePrior
from caos_env.priors.kinds import (
    PRIORS,
    BetaPrior,
    FinitePrior,
    GaussianPrior,
    NeedlePrior,
    Prior,
    UniformPrior,
)
from caos_env.receipts import Receipt
from caos_env.rules import NOTHING, TRUTH, false_claim
from caos_env.settings import Phase, Settings
from caos_env.support import inputs
from caos_env.support.errors import CaosError, TooLargeError
from caos_env.support.registry import load_plugin
from caos_env.view import Move, View

__all__ = [
    "ENV_ID",
    "NAMED_GAMES",
    "NOTHING",
    "OBSERVATION_VERSION",
    "PRIORS",
    "SEAT_ID",
    "TRUTH",
    "Actions",
    "Batch",
    "BetaPrior",
    "CaosEnv",
    "CaosError",
    "CategoricalPrior",
    "DirichletPrior",
    "DiscreteActions",
    "DiscretePrior",
    "FinitePrior",
    "GaussianPrior",
    "History",
    "Move",
    "NeedlePrior",
    "Observations",
    "Phase",
    "Prior",
    "Receipt",
    "SeedStream",
    "Settings",
    "TooLargeError",
    "UniformPrior",
    "VectorEnv",
    "View",
    "env",
    "episode_seeds",
    "false_claim",
    "inputs",
    "load_plugin",
    "make_actions",
    "named_settings",
    "narrate",
    "parallel_env",
]

# These three modules are public, and were released at the top of the package.
for _module in (actions, inputs, vector):
    sys.modules[f"{__name__}.{_module.__name__.rpartition('.')[2]}"] = _module
