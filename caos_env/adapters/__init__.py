"""The game in the forms that libraries expect: PettingZoo's two, and NumPy arrays."""
