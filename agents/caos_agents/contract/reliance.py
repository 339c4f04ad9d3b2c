"""In words: which promises a search of a line-up relies on, and why it has none where it might."""

from collections.abc import Iterable, Sequence
from typing import cast

from caos_agents.contract.declared import DECLARED
from caos_agents.contract.policies import checked
from caos_agents.planning import Planner
from caos_agents.scripted import Caos, Policy
from caos_agents.scripted.fitting import parts_of
from caos_agents.support.ownership import overridden, own_names, unchecked
from caos_env import Settings
from caos_env.support.blame import located

#: The rules that another rule asks, and which may be the user's where that one isn't.
_ASKS = {"carry_on_with": "complied"}


def has_users_part(planner: Planner, *policies: Policy | None) -> bool:
    """Whether the team, the prior, one of the policies or a policy inside one is a user's."""
    parts = getattr(planner, "team", planner), planner.settings.prior, *_all_in(policies)
    return any(own_names(part) for part in parts)


def relied_on(settings: Settings, policies: Sequence[Policy | None]) -> str:
    """What a search with shortcuts assumes of the users' policies among these, or ""."""
    sentences = []
    for policy in filter(own_names, _all_in(policies)):
        name, own = type(policy).__name__, own_names(policy)
        if declared := [located(policy, promise) for promise in DECLARED if promise in own]:
            sentences.append(f"The search relies on {' and '.join(declared)}, tested in play.")
        elif isinstance(policy, Caos) and "retire" in _checked(policy)._promises(settings, 0).made:
            sentences.append(
                f"The search stops following an agent who has left wherever the rules of {name} "
                "prove that she stays out and silent."
            )
    return " ".join(dict.fromkeys(sentences))


def lost_silence(settings: Settings, policies: Sequence[Policy | None]) -> str:
    """The user's rule for which a search must follow those who have left, and the cure, or ""."""
    for seat, policy in enumerate(policies):
        provable = isinstance(policy, Caos) and own_names(policy)
        if provable and (cause := _cause(_checked(cast(Caos, policy)), settings, seat)):
            return cause
    return ""


def _cause(policy: Caos, settings: Settings, seat: int) -> str:
    proved = policy._promises(settings, seat)
    if overridden(policy, "retire"):
        return ""
    if "retire" not in proved.made:
        return (
            f"The search must follow the agents who have left, since it can't prove that "
            f"{located(policy, proved.unfollowed[0])} keeps them silent. If it does, say so in the "
            "class with `retire = Caos.retire`, which is then tested."
        )
    rule = policy._unproved_rule(settings, seat)
    if not (blamed := overridden(policy, rule, _ASKS.get(rule, ""))):
        return ""
    if hasattr(Caos, blamed[0]):
        cure = "return its answer `& memory.coalition[:, [view.seat]]`, with no `if` or np.asarray"
    else:
        cure = "begin it with `if not memory.coalition: return set()`"
    return (
        f"The search must follow the agents who have left, since {located(policy, blamed[0])} may "
        f"make one of them speak or return. If they shouldn't, {cure}."
    )


def _checked(policy: Caos) -> Caos:
    """The copy on which a search has kept its proofs."""
    return policy if getattr(policy, "one_at_a_time", False) else checked(policy, promises=False)


def _all_in(policies: Iterable[Policy | None]) -> list[Policy]:
    """The policies, and those inside them, each once and as the user made it."""
    parts = (unchecked(part) for each in policies if each is not None for part in parts_of(each))
    return list({id(part): part for part in parts}.values())
