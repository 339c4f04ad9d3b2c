"""Mechanisms and deviators in plain Python: one episode, with ints and sets and no array axes."""

from caos_agents.plain.policies import PlainCaos, PlainDeviator, PlainMechanism
from caos_agents.plain.situation import PlainMemory, PlainView

__all__ = ["PlainCaos", "PlainDeviator", "PlainMechanism", "PlainMemory", "PlainView"]
