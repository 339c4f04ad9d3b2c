"""Sweeps, stored results, figures and reports."""

from caos_agents.experiments.comparisons.baselines import Baselines, baselines
from caos_agents.experiments.comparisons.keeping import (
    save_score,
    save_tournament,
    score_figure,
    tournament_figure,
)
from caos_agents.experiments.reporting import report
from caos_agents.experiments.results import load_results
from caos_agents.experiments.running.cluster import quiet_ray
from caos_agents.experiments.saving import check_folder, save_audit
from caos_agents.experiments.sweeping import Failure, Sweep, sweep

__all__ = [
    "Baselines",
    "Failure",
    "Sweep",
    "baselines",
    "check_folder",
    "load_results",
    "quiet_ray",
    "report",
    "save_audit",
    "save_score",
    "save_tournament",
    "score_figure",
    "sweep",
    "tournament_figure",
]
