"""Plumbing that knows nothing of the game: the machine, parsing, progress and threads."""
