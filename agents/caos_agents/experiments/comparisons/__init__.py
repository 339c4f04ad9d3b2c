"""Scores, tournaments and baselines: how they are stored and worded, and how baselines are run."""
