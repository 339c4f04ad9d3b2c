"""What a given policy earns: by simulation, or exactly where the game tree fits."""
