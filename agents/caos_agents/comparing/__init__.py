"""Policies beside CAOS, and beside one another.

Importing it needs no torch. `YardstickCallback` does.
"""

from typing import TYPE_CHECKING, Any

from caos_agents.comparing.comparison import compare
from caos_agents.comparing.payoff_table import Invasion, Tournament
from caos_agents.comparing.profiles import yardstick
from caos_agents.comparing.scoring import score, score_to_dict
from caos_agents.comparing.tournaments import tournament
from caos_agents.learned import require_learn

if TYPE_CHECKING:
    from caos_agents.comparing.callback import YardstickCallback

__all__ = [
    "Invasion",
    "Tournament",
    "YardstickCallback",
    "compare",
    "score",
    "score_to_dict",
    "tournament",
    "yardstick",
]


def __getattr__(name: str) -> Any:
    if name != "YardstickCallback":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_learn()
    from caos_agents.comparing.callback import YardstickCallback

    return YardstickCallback
