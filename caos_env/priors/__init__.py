"""Priors over bandit instances: the kinds, their posteriors, and quadrature."""
