"""Training with Stable-Baselines3: the episodes, their rewards, the algorithms, and a run."""
