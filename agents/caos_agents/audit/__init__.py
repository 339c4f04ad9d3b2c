"""Payoff estimates, exact best responses, and verdicts."""

from typing import TYPE_CHECKING, Any

from caos_agents.audit.auditing import audit, audit_seats
from caos_agents.audit.explaining.explanation import Departure, explain
from caos_agents.audit.explaining.mistakes import Mistakes, mistakes
from caos_agents.audit.options import AUDIT_OPTIONS, checked_options
from caos_agents.audit.results import Audit, Probe
from caos_agents.audit.stories import StoryGains, audit_stories
from caos_agents.audit.subgame import Subgame, audit_subgame
from caos_agents.audit.values import solve
from caos_agents.contract import InexactError
from caos_agents.valuing.exact.expectation import exact_payoff
from caos_agents.valuing.exact.search import BestResponse, best_response
from caos_agents.valuing.simulation import Estimate, Sample, estimate, simulate

if TYPE_CHECKING:
    from caos_agents.comparing import compare, yardstick

__all__ = [
    "AUDIT_OPTIONS",
    "Audit",
    "BestResponse",
    "Departure",
    "Estimate",
    "InexactError",
    "Mistakes",
    "Probe",
    "Sample",
    "StoryGains",
    "Subgame",
    "audit",
    "audit_seats",
    "audit_stories",
    "audit_subgame",
    "best_response",
    "checked_options",
    "compare",
    "estimate",
    "exact_payoff",
    "explain",
    "mistakes",
    "simulate",
    "solve",
    "yardstick",
]


def __getattr__(name: str) -> Any:
    # These two live a floor above, in `comparing`, and were released under this package.
    if name not in ("compare", "yardstick"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from caos_agents import comparing

    return getattr(comparing, name)
