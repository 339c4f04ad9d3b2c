"""What a line-up earns, and the most that a seat of it could."""
