"""Sweeps, stored results, figures and reports."""

from caos_agents.experiments.reporting import report
from caos_agents.experiments.results import load_results
from caos_agents.experiments.running.cluster import quiet_ray
from caos_agents.experiments.saving import check_folder, save_audit
from caos_agents.experiments.sweeping import Failure, Sweep, sweep

__all__ = [
    "Failure",
    "Sweep",
    "check_folder",
    "load_results",
    "quiet_ray",
    "report",
    "save_audit",
    "sweep",
]
