"""The stand-ins for a policy's methods that aren't checked row by row."""

from collections.abc import Callable
from typing import Any

import numpy as np

from caos_agents.contract.asking.guard import TURN, Checks
from caos_agents.contract.forms import check_answer, check_memory
from caos_agents.contract.purity import Answer, Fault
from caos_agents.scripted import Memory, Policy
from caos_agents.support.ownership import remark
from caos_env import View
from caos_env.arrays import Floats, Ints


def checked_start(
    start: Callable[[int, int], Memory], where: str, checks: Checks, seat: int, episodes: int
) -> Memory:
    """Every episode must begin with the same memory, of arrays with a row for each."""
    watch = checks.purity.watch
    with TURN:
        memory, source = watch.luck.during(lambda: start(seat, episodes))
        check_memory(where, memory, episodes)
        if watch.changed() and not checks.started:
            # What the first `start` sets up, such as her only seat, is no change.
            watch.settle()
        checks.started = True

        def ask(rows: Ints) -> Answer:
            # A column of its own, so that a memory with no fields still has its rows.
            return 0 * rows, *start(seat, len(rows) + 1).take(np.arange(len(rows)) + 1).arrays()

        given, keys = (
            (np.zeros(episodes, int), *memory.arrays()),
            np.zeros((episodes, 2), np.uint64),
        )
        fault = (
            Fault("luck", source) if source else checks.purity.fault(ask, given, keys, topic=seat)
        )
        if fault:
            with watch.put_back():
                checks.refuse(where, fault, 1, episodes, lambda n: start(seat, n * episodes))
    return memory


def checked_cuts(
    cuts: Callable[..., Floats], where: str, checks: Checks, own: bool, view: View, memory: Memory
) -> Floats:
    """Only a search asks for cuts, so they must leave no trace in the memory."""
    with checks.set("before_the_draw"):
        answer = cuts(view, memory.copy() if own else memory)
    check_answer(where, "cuts", answer, view)
    return np.asarray(answer)


def noted_carry_on(
    rule: Callable[..., Any], where: str, policy: Policy, view: View, memory: Memory
) -> Any:
    """An answer that leaves her out is played as written, but is seldom what was meant."""
    members = rule(view, memory)
    if isinstance(members, np.ndarray) and members[~members[:, view.seat]].any():
        remark(
            policy,
            f"{where} gave an answer that names others but leaves her out, so she left. To stay, "
            "she must name herself too.",
        )
    return members
