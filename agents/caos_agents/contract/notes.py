"""What is worth saying beside a verdict about a user's part, short of an error."""

import difflib
import inspect
from collections.abc import Iterator

from caos_agents.contract.code import codes, mentions, own_classes, own_names, unchecked
from caos_agents.planning import Planner
from caos_env import Phase, Prior, Settings
from caos_env.support import inputs
from caos_env.support.blame import is_ours, located

#: How alike two names must be, from 0 to 1, for one to look like a misspelling of the other.
_NEAR = 0.75
#: The rules that only some games ask.
_NEEDS = {
    **dict.fromkeys(("alarm", "raises_alarm"), (Phase.REPORT, "reports = true")),
    **dict.fromkeys(("relay_to", "relay"), (Phase.RELAY, 'relay = "step"')),
}


def remark(part: object, note: str) -> None:
    """Keep something that was seen in play, for `notes_on` to tell."""
    vars(part).setdefault("_caos_remarks", {})[note] = None


def notes_on(planner: Planner, *policies: object) -> list[str]:
    """The notes on these policies, and on the planner's team and prior. Ours have none."""
    found: list[str] = []
    settings, team = planner.settings, getattr(planner, "team", planner)
    for part in map(unchecked, (*policies, team, settings.prior)):
        if own_classes(type(part)):
            found += [*_on_names(part, settings), *_on_state(part)]
        found += vars(part).get("_caos_remarks", ())
    return list(dict.fromkeys(found))


def _on_names(part: object, settings: Settings) -> Iterator[str]:
    kind, own = type(part), own_names(part)
    base = next((each for each in kind.__mro__ if is_ours(each)), kind)
    known = [name for name in dir(base) if not name.startswith("_")]
    said = [(method, mentions(code)) for method, each in own.items() for code in codes(each)]
    # A misspelt rule may well name itself, in a call of `super()`.
    used = {name for method, each in said for name in each.loaded - {method}}
    stored = {name for _, each in said for name in each.stored} & vars(part).keys()
    spelt = {inputs.spelling(name).replace("-", ""): name for name in known}
    for name in sorted((own.keys() | stored) - used - set(dir(base)) - {"one_at_a_time"}):
        plain = inputs.spelling(name).replace("-", "")
        near = difflib.get_close_matches(plain, spelt, 1, _NEAR)
        near = near or [each for each in spelt if len(plain) > 3 and each.startswith(plain)]
        if near and name not in getattr(base, "__annotations__", ()):
            yield f"{located(part, name)} is never used. Did you mean {spelt[near[0]]}?"
        elif _takes_a_view(own.get(name)):
            yield f"{located(part, name)} is never used: {base.__name__} has no rule of that name."
    for name in sorted(own.keys() & _NEEDS.keys() & set(known)):
        phase, setting = _NEEDS[name]
        if phase not in settings.phases:
            yield f"{located(part, name)} is never asked: that takes a game with {setting}."
    changes = [
        n for n in own.keys() & set(dir(base)) if own[n] is not inspect.getattr_static(base, n)
    ]
    sets_nothing = not isinstance(part, Prior) and stored.isdisjoint(known) and "super" not in used
    if not changes or (changes == ["__init__"] and sets_nothing):
        yield f"{kind.__name__} changes nothing of {base.__name__}, whose figures these are."


def _takes_a_view(method: object) -> bool:
    return any(
        {"view", "state"} & set(code.co_varnames[: code.co_argcount]) for code in codes(method)
    )


def _on_state(part: object) -> Iterator[str]:
    """Play that was never checked, such as a scenario's, may already have left its mark."""
    for name, method in own_names(part).items():
        kept = sorted({each for code in codes(method) for each in mentions(code).kept})
        sets_up = name in ("__init__", "start", "begin") or isinstance(method, property)
        if kept and not sets_up:
            yield (
                f"{located(part, name)} assigns {kept[0]}, which outlasts the episode. No answer "
                "was seen to depend on it here; if one can, the figures are wrong."
            )
