"""Policies beside CAOS, and beside one another."""

from caos_agents.comparing.comparison import compare
from caos_agents.comparing.profiles import yardstick

__all__ = ["compare", "yardstick"]
