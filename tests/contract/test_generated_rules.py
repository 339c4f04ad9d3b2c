"""Whatever a variant overrides, the search with promises gives what the one without them gives.

Set CAOS_VARIANTS to try more variants than the few that every run does.
"""

import copy
import os
import random

import numpy as np
import pytest

from caos_agents import Game
from caos_agents.audit import best_response, exact_payoff
from caos_agents.plain import PlainCaos
from caos_agents.scripted import Caos, SpCaos, Table

FIRST = int(os.environ.get("CAOS_FIRST_VARIANT", "0"))
SEEDS = range(FIRST, FIRST + int(os.environ.get("CAOS_VARIANTS", "12")))
EPISODES = 4_000
THREE_VALUES = {
    "kind": "categorical",
    "values": [0, 0.5, 1],
    "instances": [[[0.1, 0.8, 0.1], [0.2, 0, 0.8]], [[0.4, 0.2, 0.4], [0.9, 0, 0.1]]],
}


def each(view, value):
    return np.full(view.episodes, value)


#: Each is `[episodes]` in the batched form and a bool in the plain one. `n` is 1, 2 or 3.
CONDITIONS = {
    "always": (lambda v, m, n: each(v, True), lambda v, m, n: True),
    "round": (lambda v, m, n: each(v, v.round == n), lambda v, m, n: v.round == n),
    "late": (lambda v, m, n: each(v, v.round > n), lambda v, m, n: v.round > n),
    "seat": (lambda v, m, n: each(v, v.seat == n % 2), lambda v, m, n: v.seat == n % 2),
    "phase": (lambda v, m, n: each(v, v.opens_round), lambda v, m, n: v.phase <= 1),
    "won": (lambda v, m, n: v.reward > 0, lambda v, m, n: v.reward > 0),
    "arm": (lambda v, m, n: v.arm == n % 2, lambda v, m, n: v.arm == n % 2),
    "wins": (lambda v, m, n: v.totals.sum(axis=1) == n, lambda v, m, n: sum(v.totals) == n),
    "her pulls": (lambda v, m, n: v.pulls[:, 0] >= n, lambda v, m, n: v.pulls[0] >= n),
    "mean": (
        lambda v, m, n: v.posterior_means[:, 0] < 0.45,
        lambda v, m, n: v.posterior_means[0] < 0.45,
    ),
    "pooled wins": (lambda v, m, n: m.totals[:, 0] >= n, lambda v, m, n: m.totals[0] >= n),
    "pooled pulls": (lambda v, m, n: m.pulls[:, 1] < n, lambda v, m, n: m.pulls[1] < n),
    "left": (lambda v, m, n: ~m.coalition[:, v.seat], lambda v, m, n: not m.coalition),
    "shown": (
        lambda v, m, n: ((v.shown == n % 2) & v.others).any(axis=1),
        lambda v, m, n: any(v.shown[other] == n % 2 for other in v.others),
    ),
    "told before": (lambda v, m, n: v.told_before.any(axis=1), lambda v, m, n: bool(v.told_before)),
    "alarmed": (lambda v, m, n: v.alarms.any(axis=1), lambda v, m, n: bool(v.alarms)),
    "marks": (lambda v, m, n: m.marks >= n, lambda v, m, n: m.marks >= n),
    "diary": (lambda v, m, n: each(v, m.diary.shape[1] > n), lambda v, m, n: len(m.diary) > n),
    "scar": (lambda v, m, n: each(v, hasattr(m, "scar")), lambda v, m, n: m.marks == 1),
    "coin": (lambda v, m, n: v.coins < 0.3, lambda v, m, n: v.coin < 0.3),
}
#: What a rule answers where its conditions hold, given its usual answer.
ANSWERS = {
    "usual": (lambda v, m, usual: usual, lambda v, m, usual: usual),
    "everyone": (lambda v, m, usual: np.ones_like(usual), lambda v, m, usual: v.everyone),
    "nobody": (lambda v, m, usual: np.zeros_like(usual), lambda v, m, usual: set()),
    "members": (lambda v, m, usual: m.coalition, lambda v, m, usual: m.coalition),
    "herself too": (lambda v, m, usual: usual | ~v.others, lambda v, m, usual: usual | {v.seat}),
    "tellers": (lambda v, m, usual: usual | v.told, lambda v, m, usual: usual | v.told),
}
COPIES = [lambda view: view, lambda view: view.replace(), copy.copy, copy.deepcopy]
RULES = {
    "show_to": "show",
    "tell_to": "tell",
    "relay_to": "relay",
    "pool_from": "pool",
    "complied": "compliers",
    "carry_on_with": "carry_on",
    "alarm": "raises_alarm",
}
WRITES = ["", "", "marks", "marks", "diary", "scar", "coalition", "departure", "departure", "pulls"]
#: The conditions by which a rule can tell the round.
CLOCKS = ["round", "round", "marks", "diary", "scar"]


def write(field, view, memory, where):
    if field == "marks":
        memory.marks = np.minimum(memory.marks + where + (view.round == 1), 3)
    elif field == "diary" and memory.diary.shape[1] < 4:
        memory.diary = np.zeros((view.episodes, memory.diary.shape[1] + 1), bool)
    elif field == "scar" and view.round == 2:
        memory.scar = np.zeros(view.episodes, bool)
    elif field == "coalition":
        memory.coalition = memory.coalition | where[:, None]
    elif field == "departure" and hasattr(memory, "departure"):
        memory.departure |= where
    elif field == "pulls" and view.round > 2:
        memory.pulls[:, 0] += where


def batched(base, rule, conditions, answer, field, copied):
    def method(self, view, memory):
        usual, view = getattr(base, rule)(self, view, memory), copied(view)
        first, second = (CONDITIONS[name][0](view, memory, n) for name, n in conditions)
        write(field, view, memory, first & second)
        if rule == "alarm":
            return usual | (first & second)
        return np.where((first & second)[:, None], ANSWERS[answer][0](view, memory, usual), usual)

    return method


def plain(base, rule, conditions, answer, field, _):
    def method(self, view, memory):
        usual = getattr(base, rule)(self, view, memory)
        if field == "diary":
            memory.diary = [*memory.diary, 0][:4]
        if not all(CONDITIONS[name][1](view, memory, n) for name, n in conditions):
            return usual
        if field in ("marks", "scar"):
            memory.marks = min(memory.marks + 1, 3)
        return rule == "raises_alarm" or ANSWERS[answer][1](view, memory, usual)

    return method


def override(luck, base):
    """A rule, and how it is changed. Most are aimed at one who has left, as the proofs are."""
    rule, answer = luck.choice(list(RULES)), luck.choice(list(ANSWERS))
    first, second = luck.choice(["always", "left", *CONDITIONS]), luck.choice(list(CONDITIONS))
    field, aim = luck.choice(WRITES), luck.random()
    if aim < 0.3 and base is SpCaos:
        first, second = "left", luck.choice(["won", "arm", "wins", "mean"])
        rule, answer, field = luck.choice(["pool_from", "carry_on_with"]), "usual", "departure"
    elif aim < 0.6:
        first, second = luck.choice(["always", "left"]), luck.choice([*CLOCKS, second])
        rule, answer, field = luck.choice(["tell_to", "carry_on_with"]), "everyone", ""
    conditions = [(name, luck.choice([1, 2, 2, 3, 3])) for name in (first, second)]
    return rule, (conditions, answer, second if second in WRITES else field, luck.choice(COPIES))


def variant(luck):
    """A class with one or two overrides, and what they are."""
    base = luck.choice([Caos, SpCaos, PlainCaos])
    names, recipe = {"stopping": luck.random() < 0.8}, [base.__name__]
    for rule, how in dict(override(luck, base) for _ in range(luck.choice([1, 1, 2]))).items():
        rule, make = (RULES[rule], plain) if base is PlainCaos else (rule, batched)
        names[rule] = make(base, rule, *how)
        recipe.append((rule, *how))

    def start(self, seat, episodes):
        memory = base.start(self, seat, episodes)
        memory.marks, memory.diary = np.zeros(episodes, int), np.zeros((episodes, 0), bool)
        return memory

    def begin(self, memory):
        memory.marks, memory.diary = 0, []

    names |= {"begin": begin} if base is PlainCaos else {"start": start}
    if "'coin'" in str(recipe) and base is PlainCaos:
        names["coin_thresholds"] = [0.3]
    elif "'coin'" in str(recipe):
        names["coin_cuts"] = lambda self, view, memory: np.full((view.episodes, 1), 0.3)
    return type("Generated", (base,), names), recipe


def game_of(mechanism, recipe, luck):
    """The search without promises can afford four rounds, or three and one complication."""
    choices = [{"arms": 3}, {"agents": 3}, {"loss": 0.2}, {"prior": THREE_VALUES}]
    tosses = "'coin'" in str(recipe)
    harder = {} if tosses or luck.random() < 0.7 else luck.choice(choices)
    keys = {
        "agents": 2,
        "arms": 2,
        "horizon": 3 if tosses or harder else 4,
        "prior": luck.choice(["needle", "needle", "uniform"]),
        "team": luck.choice(["ucb", "elimination", "elimination"]),
        "relay": "step" if "relay" in str(recipe) and not harder else "bundled",
        "reports": mechanism.needs_reports or "alarm" in str(recipe),
        "tell_cost": luck.choice([0, 0, 0, 0.01]),
    }
    return Game(mechanism=mechanism, **keys | harder)


@pytest.mark.parametrize("seed", SEEDS)
def test_promises_change_no_value_of_a_generated_variant(seed):
    luck = random.Random(seed)
    mechanism, recipe = variant(luck)
    game, seat = game_of(mechanism, recipe, luck), luck.randrange(2)
    print(game.describe(), recipe)
    best = best_response(game, seat)
    assert best.value == pytest.approx(best_response(game, seat, shortcuts=False).value, abs=1e-9)
    complying = exact_payoff(game, game.profile(), seat)
    listed = exact_payoff(game, game.profile(), seat, shortcuts=False)
    assert complying == pytest.approx(listed, abs=1e-9)
    for policy, value in ((game.compliant, complying), (best.policy, best.value)):
        played = Table(game.settings, game.profile({seat: policy}), range(EPISODES)).play()[:, seat]
        assert played.mean() == pytest.approx(value, abs=5 * played.std() / EPISODES**0.5 + 1e-9)
