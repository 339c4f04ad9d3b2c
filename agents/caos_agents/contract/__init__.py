"""The contract that exact figures rest on, checked for every part that isn't ours.

An answer depends on its own episode alone, is the same when asked again, draws nothing at random,
and reads the public draw only as its cuts declare. Promises are kept, and a prior fits its samples.
"""

from caos_agents.contract.breaches import InexactError
from caos_agents.contract.forms import well_formed
from caos_agents.contract.notes import notes_on
from caos_agents.contract.policies import checked, checked_profile
from caos_agents.contract.priors import check_prior
from caos_agents.contract.purity import likely_thresholds
from caos_agents.contract.reliance import has_users_part as has_users_part
from caos_agents.contract.reliance import lost_silence as lost_silence
from caos_agents.contract.reliance import relied_on as relied_on
from caos_agents.contract.symmetry import seat_bias as seat_bias
from caos_agents.contract.teams import checked_team
from caos_agents.contract.watching.hidden import Watch
from caos_agents.support.ownership import unchecked

__all__ = [
    "InexactError",
    "Watch",
    "check_prior",
    "checked",
    "checked_profile",
    "checked_team",
    "likely_thresholds",
    "notes_on",
    "unchecked",
    "well_formed",
]
