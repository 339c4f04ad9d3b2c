"""Plumbing that knows nothing of the game: compiling, input checks, errors and names."""
