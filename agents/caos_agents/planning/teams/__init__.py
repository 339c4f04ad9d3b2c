"""The built-in team algorithms, and the sampling that they need."""
