"""When one seat can surely stand for all, so that its exact figures are every seat's.

That takes knowing the code. `contract.seat_bias` only tries a mechanism, to word a proviso.
"""

from caos_agents.contract import checked
from caos_agents.game import Game
from caos_agents.scripted import Caos, Deviator, Policy, deviators, trivial, variants
from caos_agents.valuing.valuer import LineUp

#: These never look at a seat's number, their own or another's. Subclasses might.
_SEAT_BLIND = {
    *(Caos, trivial.Solo, variants.SpCaos, variants.Informal, variants.Exclude),
    *(variants.RewardsFirst, variants.NoStopping, variants.AlwaysShare),
    *(deviators.RideFree, deviators.ExploitOnce, deviators.ShowDontTell, deviators.LeaveEarly),
}
#: These never ask the stopping rule.
_NEVER_STOPPING = (trivial.Solo, variants.NoStopping, variants.AlwaysShare)


def is_symmetric(game: Game, lineup: LineUp) -> bool:
    """Whether all play one policy, to which seats surely don't matter, whomever it meets."""
    first = lineup[0]
    return all(each is first for each in lineup) and _seat_blind(game, first)


def _seat_blind(game: Game, policy: Policy) -> bool:
    if type(policy) not in _SEAT_BLIND or not game.team.symmetric:
        return False
    if policy.planner is not game.planner or checked(policy) is not policy:
        return False
    if isinstance(policy, Deviator):
        return _seat_blind(game, policy.compliant)
    # OER prefers low seats, even under a symmetric team.
    all_or_none = game.efficient or game.approximate or game.settings.agents <= 2
    return all_or_none or type(policy) in _NEVER_STOPPING
