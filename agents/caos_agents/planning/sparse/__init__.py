"""Solvers for any prior and team, over hash tables of the states that are reached."""
