"""Training with Stable-Baselines3. Only this package, and `SeatVecEnv`, import torch."""
