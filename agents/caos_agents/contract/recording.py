"""Moved to `caos_agents.scripted.recording`."""

from caos_agents.scripted.recording import Record, RecordingView

__all__ = ["Record", "RecordingView"]
