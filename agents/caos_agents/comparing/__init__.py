"""Policies beside CAOS, and beside one another. All four functions value line-ups by `valuing`."""

from caos_agents.comparing.comparison import compare
from caos_agents.comparing.payoff_table import Invasion, Tournament
from caos_agents.comparing.profiles import yardstick
from caos_agents.comparing.scoring import score, score_to_dict
from caos_agents.comparing.tournaments import tournament

__all__ = ["Invasion", "Tournament", "compare", "score", "score_to_dict", "tournament", "yardstick"]
