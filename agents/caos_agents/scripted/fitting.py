"""Whether a policy that was made for one game can sit in another.

Compiled code takes the sizes of a view on trust, so this is asked before a policy is shown one.
"""

from collections.abc import Iterator
from typing import Any

from caos_agents.scripted.policy import Policy
from caos_env import CaosError, Settings
from caos_env.support import inputs


def inner_policies(policy: Policy) -> dict[str, Policy]:
    """The policies that it keeps as attributes, as a deviator keeps the mechanism."""
    return {
        name: each
        for name, each in list(getattr(policy, "__dict__", {}).items())
        if isinstance(each, Policy) and each is not policy and not name.startswith("_caos_")
    }


def parts_of(policy: Policy) -> Iterator[Policy]:
    """The policy, and those inside it at any depth, each once."""
    found = {id(policy): policy}
    waiting = [policy]
    while waiting:
        yield (part := waiting.pop())
        for each in inner_policies(part).values():
            if id(each) not in found:
                found[id(each)] = each
                waiting.append(each)


def check_fit(settings: Settings, policy: Policy) -> None:
    """Refuse a policy whose agents, arms or inputs are not those of this game.

    Its prior and costs may be wrong, and it may plan for more rounds than there are. One that
    reads inputs of a fixed layout says in `made_for` which game's they are.
    """
    if isinstance(policy, type) or not hasattr(policy, "act"):
        raise CaosError(
            f"this takes Policy objects, not {inputs.quoted(policy)}; make one of any other form "
            "with caos_agents.scenarios.admit(game, ...)"
        )
    for part in parts_of(policy):
        made_for = getattr(part, "made_for", None) or _settings_of(part, "game")
        if isinstance(made_for, Settings):
            _require(part, made_for, settings, exactly=True)
        if isinstance(planned := _settings_of(part, "planner"), Settings):
            _require(part, planned, settings, exactly=False)
        if getattr(part, "needs_reports", False) is True and not settings.reports:
            raise CaosError(f"{type(part).__name__} needs a game with reports = true")


def _settings_of(policy: Policy, attribute: str) -> object:
    return getattr(getattr(policy, attribute, None), "settings", None)


def _require(policy: Policy, hers: Settings, ours: Settings, exactly: bool) -> None:
    if hers is ours:
        return
    made, asked = _shape(hers), _shape(ours)
    keys = list(made) if exactly else ["agents", "arms", "rewards"]
    if not exactly and hers.horizon < ours.horizon:
        keys.append("horizon")
    if differing := [key for key in keys if made[key] != asked[key]]:
        was, now = (", ".join(f"{k} = {each[k]}" for k in differing) for each in (made, asked))
        name = getattr(policy, "label", type(policy).__name__)
        raise CaosError(f"{name} was made for a game with {was}, and this one has {now}")


def _shape(settings: Settings) -> dict[str, Any]:
    """All that sets the size of an observation, and the meaning of an action."""
    return {
        "agents": settings.agents,
        "arms": settings.arms,
        "rewards": "Gaussian" if settings.prior.noise else settings.tally.values.tolist(),
        "horizon": settings.horizon,
        "phases": "/".join(phase.name.lower() for phase in settings.phases),
        "forgery": str(settings.forgery).lower(),
    }
