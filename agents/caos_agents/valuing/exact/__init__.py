"""Payoffs and best responses with no sampling error, by following every branch of the game."""
