"""Exact planning: B, the team algorithms, OER and EOER. Nothing here steps an environment."""

from caos_agents.planning.exact import ExactPlanner
from caos_agents.planning.listener import Listener
from caos_agents.planning.planner import OUT, TIE, Plan, Planner, Pool
from caos_agents.planning.team import Assignment, Choice, Team, TeamState
from caos_agents.planning.teams.builtin import TEAMS
from caos_agents.planning.values import QUANTITIES, solve
from caos_agents.support.progress import progress

__all__ = [
    "OUT",
    "QUANTITIES",
    "TEAMS",
    "TIE",
    "Assignment",
    "Choice",
    "ExactPlanner",
    "Listener",
    "Plan",
    "Planner",
    "Pool",
    "Team",
    "TeamState",
    "progress",
    "solve",
]
