"""A policy that plays as the user's does, and checks the contract as it goes."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from caos_agents.contract import breaches
from caos_agents.contract.asking.calls import in_rows
from caos_agents.contract.asking.guard import CAOS_RULES, TURN, Checks, Guard
from caos_agents.contract.asking.stand_ins import checked_cuts, checked_start, noted_carry_on
from caos_agents.contract.declared import DECLARED, tried_promise, try_promises
from caos_agents.contract.forms import check_answer, check_memory, well_formed
from caos_agents.contract.purity import Purity
from caos_agents.scripted import Caos, Deviator, Memory, Policy
from caos_agents.scripted.fitting import inner_policies
from caos_agents.scripted.promises import PROMISES
from caos_agents.scripted.recording import Record, RecordingView
from caos_agents.support.ownership import our_names, own_names, unchecked
from caos_env import CaosError, Move, View
from caos_env.support import inputs
from caos_env.support.blame import located

Kind = TypeVar("Kind", bound=Policy)
Seat = TypeVar("Seat", Policy, Policy | None)
_Methods: TypeAlias = dict[str, Callable[..., Any]]

#: The methods that are checked each by itself. Any other override is checked through `act`.
_RULES = {
    Policy: DECLARED,
    Caos: CAOS_RULES,
    Deviator: ("deviate",),
}
_CUTS = ("cuts", "coin_cuts")


def checked(policy: Kind, *, exact: bool = True, promises: bool = True) -> Kind:
    """The policy itself if it is wholly ours, and else a copy whose every call is checked.

    Without `exact` it is fit for simulation only, where it may play at random and read the draw.
    Its own promises are tried in any game in which they are asked for, and with `promises` at once.
    """
    if not isinstance(policy, Policy):
        raise CaosError(
            f"a seat needs a Policy, not {inputs.quoted(policy)}; "
            "caos_agents.scenarios.find_policy(game, ...) makes one from a name or a class"
        )
    policy = unchecked(policy)
    inner = {
        name: checked(each, exact=exact, promises=promises)
        for name, each in inner_policies(policy).items()
    }
    if not own_names(policy) and all(each is vars(policy)[name] for name, each in inner.items()):
        return policy
    with TURN:
        twin = _earlier_twin(policy, inner, exact) or _new_twin(policy, inner, exact)
        checks: Checks | None = vars(twin).get("_caos_checks")
        if promises and checks and hasattr(policy, "planner"):
            try_promises(checks, policy.planner.settings)
    return twin


def checked_profile(
    policies: Sequence[Seat], *, exact: bool = True, promises: bool = True
) -> list[Seat]:
    """`checked` for each seat. A policy that sits in several has one copy, and None stays None."""
    distinct = {id(each): each for each in policies if each is not None}
    twins = {key: checked(each, exact=exact, promises=promises) for key, each in distinct.items()}
    return [twins.get(id(each), each) for each in policies]


def _earlier_twin(policy: Kind, inner: dict[str, Policy], exact: bool) -> Kind | None:
    """A copy is used again while it is true to the policy, which saves finding all it reaches."""
    twin: Kind = vars(policy).get(f"_caos_checked_{exact}", policy)
    is_its_own = twin is not policy and unchecked(twin) is policy
    same_inside = all(vars(twin).get(name) is each for name, each in inner.items())
    return twin if is_its_own and same_inside and vars(twin)["_caos_checks"].renew() else None


def _new_twin(policy: Kind, inner: dict[str, Policy], exact: bool) -> Kind:
    """A copy with stand-ins for methods. No wrapper would see the calls that it makes on itself."""
    twin, own = copy.copy(well_formed(policy)), set(own_names(policy))
    vars(twin).update(inner, _caos_unchecked=policy)
    if getattr(policy, "one_at_a_time", False):
        vars(twin).update(_asked_singly(twin, exact) | _no_promises(twin))
    elif own:
        checks = Checks(twin, exact)
        methods = [getattr(twin, name) for name in (*_blamed(twin, own), "start", *_CUTS)]
        vars(twin).update(_stand_ins(twin, own, checks), _caos_checks=checks)
        checks.purity = Purity(twin, *methods, policy)
        vars(policy)[f"_caos_checked_{exact}"] = twin
    return twin


def _blamed(twin: Policy, own: set[str]) -> dict[str, str]:
    """The methods to guard, each with the user's method that is named if it fails."""
    kind = type(twin)
    rules = {rule for base, names in _RULES.items() if isinstance(twin, base) for rule in names}
    ours = our_names(kind)
    steps = {name for name in own if hasattr(ours.get(name), "__get__")}
    # The rules of the plain form are checked where they are asked.
    steps -= {"__init__", "start", *rules, *getattr(kind, "_plain_rules", ())}
    return {name: name for name in own & rules} | ({"act": min(steps)} if steps else {})


def _stand_ins(twin: Policy, own: set[str], checks: Checks) -> _Methods:
    """One for each method that the user's code can change."""
    found: _Methods = {
        name: Guard(getattr(twin, name), name, located(twin, culprit), checks)
        for name, culprit in _blamed(twin, own).items()
    }
    if not own.isdisjoint(("start", "begin")):
        found["start"] = partial(checked_start, twin.start, located(twin, "start"), checks)
    for name in _CUTS:
        where = located(twin, name)
        found[name] = partial(checked_cuts, getattr(twin, name), where, checks, name in own)
    if isinstance(twin, Caos) and not own.isdisjoint(("carry_on_with", "carry_on")):
        where = located(twin, "carry_on_with" if "carry_on_with" in own else "carry_on")
        rule = found.get("carry_on_with", twin.carry_on_with)
        found["carry_on_with"] = partial(noted_carry_on, rule, where, twin)
    for name in own.intersection(DECLARED):
        found[name] = partial(tried_promise, found.get(name, getattr(twin, name)), name, checks)
    if not own.isdisjoint(DECLARED) and not hasattr(twin, "planner"):  # It has no B to be tried by.
        found |= _no_promises(twin)
    return found


def _no_promises(twin: Policy) -> _Methods:
    return {name: partial(getattr(Policy, name), twin) for name in PROMISES}


def _asked_singly(twin: Policy, exact: bool) -> _Methods:
    """Give each episode calls of its own, so that no slip can reach from one to another."""
    if exact:
        name = type(twin).__name__
        raise breaches.InexactError(f"{name} sets one_at_a_time, so it can only be simulated")
    start, act, where = twin.start, twin.act, located(twin, "act")

    def start_each(seat: int, episodes: int) -> Memory:
        return _stacked([start(seat, 1) for _ in range(episodes)], located(twin, "start"))

    def act_on_each(view: View, memory: Memory) -> Move:
        moves, memories = [], []
        for row in np.arange(view.episodes)[:, None]:
            one, hers = RecordingView(view, Record(), row), memory.take(row)
            check_answer(where, "act", move := act(one, hers), one)
            moves.append(in_rows(move, one))
            memories.append(hers)
        vars(memory).update(vars(_stacked(memories, where)))
        return Move(*map(np.concatenate, zip(*moves, strict=True)))

    return {"start": start_each, "act": act_on_each}


def _stacked(memories: list[Memory], where: str) -> Memory:
    check_memory(where, memories[0], 1)
    return memories[0].map(lambda *rows: np.concatenate(rows), *memories[1:])
