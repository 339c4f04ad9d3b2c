"""A policy that plays as the user's does, and checks the contract as it goes."""

import copy
from collections.abc import Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from caos_agents.contract import breaches
from caos_agents.contract.asking.calls import in_rows
from caos_agents.contract.asking.guard import CAOS_RULES, Checks, Guard
from caos_agents.contract.asking.stand_ins import checked_cuts, checked_start, noted_carry_on
from caos_agents.contract.declared import PROMISES, rehearse
from caos_agents.contract.forms import check_answer, check_memory, well_formed
from caos_agents.contract.purity import Purity
from caos_agents.contract.recording import Record, RecordingView
from caos_agents.contract.watching.code import our_names, own_names, remark, unchecked
from caos_agents.scripted import Caos, Deviator, Memory, Policy
from caos_env import CaosError, Move, View
from caos_env.support import inputs
from caos_env.support.blame import located

Kind = TypeVar("Kind", bound=Policy)
Seat = TypeVar("Seat", Policy, Policy | None)

#: The methods that are checked each by itself. Any other override is checked through `act`.
_RULES = {
    Policy: PROMISES,
    Caos: CAOS_RULES,
    Deviator: ("deviate",),
}
_CUTS = ("cuts", "coin_cuts")


def checked(policy: Kind, *, exact: bool = True, promises: bool = True) -> Kind:
    """The policy itself if it is wholly ours, and else a copy whose every call is checked.

    Without `exact` it is fit for simulation only, where it may play at random and read the draw.
    """
    if not isinstance(policy, Policy):
        raise CaosError(
            f"a seat needs a Policy, not {inputs.quoted(policy)}; "
            "caos_agents.scenarios.find_policy(game, ...) makes one from a name or a class"
        )
    policy = unchecked(policy)
    inner = {
        name: checked(each, exact=exact, promises=promises)
        for name, each in vars(policy).items()
        if isinstance(each, Policy) and each is not policy and not name.startswith("_caos_")
    }
    own = own_names(policy)
    if not own and all(each is vars(policy)[name] for name, each in inner.items()):
        return policy
    # A copy is used again while it is true to the policy, which saves finding all that it reaches.
    key = f"_caos_checked_{exact}_{promises}"
    twin: Kind = vars(policy).get(key, policy)
    is_its_own = twin is not policy and unchecked(twin) is policy
    same_inside = all(vars(twin).get(name) is each for name, each in inner.items())
    if is_its_own and same_inside and vars(twin)["_caos_checks"].renew():
        return twin
    twin = copy.copy(well_formed(policy))
    vars(twin).update(inner, _caos_unchecked=policy, _vouches=policy._vouches)
    if getattr(policy, "one_at_a_time", False):
        _ask_singly(twin, exact)
    elif own:
        vars(twin)["_caos_checks"] = _guard(twin, set(own), exact)
        if promises:
            _try_promises(twin, policy, set(own))
        vars(policy)[key] = twin
    return twin


def checked_profile(
    policies: Sequence[Seat], *, exact: bool = True, promises: bool = True
) -> list[Seat]:
    """`checked` for each seat. A policy that sits in several has one copy, and None stays None."""
    distinct = {id(each): each for each in policies if each is not None}
    twins = {key: checked(each, exact=exact, promises=promises) for key, each in distinct.items()}
    return [twins.get(id(each), each) for each in policies]


def _guard(twin: Policy, own: set[str], exact: bool) -> Checks:
    """Put a stand-in on the copy for each method that the user's code can change."""
    kind = type(twin)
    rules = {rule for base, names in _RULES.items() if isinstance(twin, base) for rule in names}
    ours = our_names(kind)
    steps = {name for name in own if hasattr(ours.get(name), "__get__")}
    # The rules of the plain form are checked where they are asked.
    steps -= {"__init__", "start", *rules, *getattr(kind, "_plain_rules", ())}
    blamed = {name: name for name in own & rules} | ({"act": min(steps)} if steps else {})
    methods = {name: getattr(twin, name) for name in (*blamed, "start", *_CUTS)}
    checks = Checks(twin, exact)
    for name, culprit in blamed.items():
        vars(twin)[name] = Guard(methods[name], name, located(twin, culprit), checks)
    if not own.isdisjoint(("start", "begin")):
        vars(twin)["start"] = partial(checked_start, twin.start, located(twin, "start"), checks)
    for name in _CUTS:
        where = located(twin, name)
        vars(twin)[name] = partial(checked_cuts, methods[name], where, checks, name in own)
    if isinstance(twin, Caos) and not own.isdisjoint(("carry_on_with", "carry_on")):
        where = located(twin, "carry_on_with" if "carry_on_with" in own else "carry_on")
        vars(twin)["carry_on_with"] = partial(noted_carry_on, twin.carry_on_with, where, twin)
    checks.purity = Purity(twin, *methods.values(), unchecked(twin))
    return checks


def _try_promises(twin: Policy, policy: Policy, own: set[str]) -> None:
    if own.isdisjoint(PROMISES):
        return
    planner = getattr(policy, "planner", None)
    if planner is None:  # There is no game to rehearse in.
        _promise_nothing(twin)
        return
    if "shuns" in own and planner.settings.reports:  # No rehearsal shows what an alarm gives away.
        vars(twin)["shuns"] = partial(Policy.shuns, twin)
    rehearse(twin, planner.settings)
    for name in sorted(own.intersection(PROMISES)):
        remark(
            policy, f"Exact figures rely on {located(policy, name)}, which was tested, not proved."
        )


def _promise_nothing(twin: Policy) -> None:
    for name in ("retire", "shuns", "plays_alone"):
        vars(twin)[name] = partial(getattr(Policy, name), twin)


def _ask_singly(twin: Policy, exact: bool) -> None:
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

    vars(twin).update(start=start_each, act=act_on_each)
    _promise_nothing(twin)


def _stacked(memories: list[Memory], where: str) -> Memory:
    check_memory(where, memories[0], 1)
    return memories[0].map(lambda *rows: np.concatenate(rows), *memories[1:])
