"""A cheat in words."""
