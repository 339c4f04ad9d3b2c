"""Solvers for Beta priors, over flat arrays that hold every state, and their compiled loops."""
