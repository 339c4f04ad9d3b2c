"""How large a game is, and the refusal of one that won't fit in memory."""
