"""Moved to `caos_agents.support.ownership`."""

from caos_agents.support.ownership import our_names, own_classes, own_names, remark, unchecked

__all__ = ["our_names", "own_classes", "own_names", "remark", "unchecked"]
