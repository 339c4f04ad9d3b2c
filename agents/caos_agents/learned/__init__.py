"""Learned deviators: one seat among scripted agents, the search, and saved policies.

Importing it needs no torch. `search`, the two `VecEnv`s and `LearnedPolicy.export_sb3` do.
"""

from typing import TYPE_CHECKING, Any

from caos_agents.learned.baselines import load_baseline
from caos_agents.learned.extra import learn_installed, require_learn
from caos_agents.learned.importing import as_policy
from caos_agents.learned.policy import LearnedPolicy, load_policy
from caos_agents.learned.recipes import ALGORITHMS
from caos_agents.learned.searcher import Learned, search
from caos_agents.learned.seat import Seat, SeatEnv
from caos_agents.learned.training.workers import head_start

if TYPE_CHECKING:
    from caos_agents.learned.vec_env import SeatVecEnv, SelfPlayVecEnv

__all__ = [
    "ALGORITHMS",
    "Learned",
    "LearnedPolicy",
    "Seat",
    "SeatEnv",
    "SeatVecEnv",
    "SelfPlayVecEnv",
    "as_policy",
    "head_start",
    "learn_installed",
    "load_baseline",
    "load_policy",
    "require_learn",
    "search",
]


def __getattr__(name: str) -> Any:
    if name not in ("SeatVecEnv", "SelfPlayVecEnv"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_learn()
    from caos_agents.learned import vec_env

    return getattr(vec_env, name)
