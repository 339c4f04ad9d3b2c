"""The one way in: whatever a user gives as a policy becomes a `Policy` that fits the game.

What comes out needs no special care. A function vets itself when an exact search asks it, and what
is then known of a line-up is read with `why_inexact`, `notes_of` and `masked`.
"""

from caos_agents.admission.admitting import (
    LineUpLike,
    PolicyLike,
    admit,
    admit_all,
    by_seat,
    entries_by_seat,
    is_lineup,
    is_policy_list,
    with_cheat,
)
from caos_agents.admission.findings import (
    has_function,
    masked,
    notes_of,
    one_at_a_time,
    refuse,
    why_inexact,
    with_fixed_draw,
)
from caos_agents.admission.functions.copies import SharedMemoryError
from caos_agents.admission.functions.vetting import FIXED_DRAW
from caos_agents.admission.metered import CallsError, Metered
from caos_agents.admission.names import COMPLIANT, name_of, unused_name

__all__ = [
    "COMPLIANT",
    "FIXED_DRAW",
    "CallsError",
    "LineUpLike",
    "Metered",
    "PolicyLike",
    "SharedMemoryError",
    "admit",
    "admit_all",
    "by_seat",
    "entries_by_seat",
    "has_function",
    "is_lineup",
    "is_policy_list",
    "masked",
    "name_of",
    "notes_of",
    "one_at_a_time",
    "refuse",
    "unused_name",
    "why_inexact",
    "with_cheat",
    "with_fixed_draw",
]
