"""The stand-ins for a policy's methods that aren't checked row by row."""

from collections.abc import Callable
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

from caos_agents.contract import breaches
from caos_agents.contract.asking.guard import Checks
from caos_agents.contract.forms import check_answer, check_memory
from caos_agents.contract.watching.code import remark
from caos_agents.scripted import Memory, Policy
from caos_env import View
from caos_env.arrays import Floats


def checked_start(
    start: Callable[[int, int], Memory], where: str, checks: Checks, seat: int, episodes: int
) -> Memory:
    """Every episode must begin with the same memory, of arrays with a row for each."""
    memory, source = checks.watch.luck.during(lambda: start(seat, episodes))
    check_memory(where, memory, episodes)
    place = checks.watch.changed()
    if place and not checks.started:
        # What the first `start` sets up, such as the seat of one who has only one, is no change.
        checks.watch.settle()
        place = checks.watch.changed()
    checks.started = True
    is_the_same = partial(_is_in_every_row, memory, episodes)
    with checks.watch.put_back():
        if source:
            checks.allow_luck(where, source, episodes, lambda times: start(seat, times * episodes))
        elif place and checks.watch.matters(partial(start, seat, 1), is_the_same):
            raise breaches.hidden_state(where, place)
        elif not is_the_same(start(seat, 2).take(np.array([1]))):
            raise breaches.mixed_rows(where, 1)
    return memory


def _is_in_every_row(memory: Memory, episodes: int, one: Memory) -> bool:
    pairs = zip_longest(memory.arrays(), one.arrays(), fillvalue=np.empty(0))
    return all(
        np.array_equal(rows, row.repeat(episodes, axis=0), equal_nan=rows.dtype.kind == "f")
        for rows, row in pairs
    )


def checked_cuts(
    cuts: Callable[..., Floats], where: str, checks: Checks, own: bool, view: View, memory: Memory
) -> Floats:
    """Only a search asks for cuts, so they must leave no trace in the memory."""
    with checks.set("before_the_draw"):
        answer = cuts(view, memory.copy() if own else memory)
    check_answer(where, "cuts", answer, view)
    return answer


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
