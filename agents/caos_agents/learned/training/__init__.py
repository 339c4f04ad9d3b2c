"""Training with Stable-Baselines3: the episodes, their rewards, the algorithms, and a run."""

from caos_agents.learned.training.episodes import Episodes

__all__ = ["Episodes"]
