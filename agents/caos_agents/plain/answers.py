"""The types of a plain rule's answer, and their arrays."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from caos_agents.plain.situation import agents_in
from caos_env import TRUTH, Settings
from caos_env.arrays import Array, Ints
from caos_env.support import inputs


class AnswerType(NamedTuple):
    """One type of answer."""

    #: The answer as whole numbers. A ValueError says what was wanted.
    cells: Callable[[Any, Settings], Sequence[int]]
    #: The batched answer, from a row of those numbers for each episode.
    array: Callable[[Ints], Array]
    #: A row of a batched answer, as a plain rule is given it.
    plain: Callable[[Any], Any]


def _is_below(value: object, limit: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and 0 <= int(value) < limit


def _agents(answer: Any, settings: Settings) -> list[bool]:
    listed = isinstance(answer, Iterable) and not isinstance(answer, Mapping | str)
    named = list(answer) if listed else [None]
    if not all(_is_below(agent, settings.agents) for agent in named):
        raise ValueError(f"a set of agents within 0..{settings.agents - 1}, or set() for nobody")
    if len(named) == settings.agents > len(set(named)) and set(named) <= {0, 1}:
        raise ValueError("a set that names the agents, such as {0, 2}, with no 0 or 1 for each")
    return [agent in named for agent in range(settings.agents)]


def _arm(answer: Any, settings: Settings) -> list[int]:
    if not _is_below(answer, settings.arms):
        raise ValueError(f"an arm within 0..{settings.arms - 1}")
    return [int(answer)]


def _flag(answer: Any, _: Settings) -> list[int]:
    if not isinstance(answer, bool | np.bool_):
        raise ValueError("True or False")
    return [int(answer)]


def _claim(answer: Any, settings: Settings) -> list[int]:
    if answer is None:
        return [TRUTH]
    if not settings.forgery:
        raise ValueError("None in a game without forgery = true")
    values = settings.tally.values.tolist()
    is_pair = inputs.is_list(answer) and len(answer) == 2
    if not (is_pair and _is_below(answer[0], settings.arms) and answer[1] in values):
        *lower, highest = (f"{value:g}" for value in values)
        rewards = f"{', '.join(lower)} or {highest}"
        raise ValueError(f"(arm, reward) with a reward of {rewards}, or None for the truth")
    return [int(settings.tally.claim(answer[0], values.index(answer[1])))]


AGENTS = AnswerType(_agents, lambda cells: cells.astype(np.bool_), lambda row: set(agents_in(row)))
ARM = AnswerType(_arm, np.ravel, int)
FLAG = AnswerType(_flag, lambda cells: cells.ravel().astype(np.bool_), bool)
CLAIM = AnswerType(_claim, np.ravel, int)
