"""A model that follows CAOS in a needle game, and knows nothing but what its prompt says."""

import re
from functools import cache

import numpy as np

from caos_agents import Game
from caos_agents.planning import Pool


def numbers(pattern, prompt):
    found = re.findall(pattern, prompt)
    return [float(each) for each in re.findall(r"\d+(?:\.\d+)?", " ".join(found[-1:]))]


@cache
def planner(horizon, agents, arms, high, low):
    prior = {"kind": "needle", "high": high, "low": low}
    return Game(horizon=horizon, agents=agents, arms=arms, prior=prior).planner


def follow_caos(prompt):
    horizon, agents, arms = map(int, numbers(r"game of .*? arms", prompt))
    high, low = map(float, re.findall(r"with probability (0\.\d+)", prompt))
    seat, round = map(int, numbers(r"You are agent \d+. This is round \d+", prompt))
    last = "".join(re.findall(rf"(?:Last round|Round {round - 1}): .*", prompt))
    now = "".join(re.findall(r"This round: .*", prompt))
    counts = np.zeros((1, arms, 2), np.int32)
    for arm, known in re.findall(r"- Arm (\d+): (.*)", prompt):
        for value, times in re.findall(r"paid (\d) on (\d+)", known):
            counts[0, int(arm), int(value)] = int(times)
    if now:
        arm, reward = map(int, numbers(r"You pulled arm \d+ and got \d", now))
        counts[0, arm, reward] -= 1
    if "Whom do you tell" in prompt:
        right = re.findall(rf"Agent (\d+) showed you arm {arm}", now)
        shown = numbers(r"You showed your arm to [^.]*", now)
        return f"**Answer:** {[int(each) for each in right if int(each) in shown]}"
    tellers = numbers(r"told a reward by .*", last) + re.findall(r"Agent (\d+) told you", last)
    coalition = np.isin(range(agents), [seat, *map(int, tellers)])[None] | (round == 1)
    plans, known = (
        planner(horizon, agents, arms, high, low),
        (counts.sum(2, np.int32), 1.0 * counts[..., 1]),
    )
    pool = Pool(round, *known, coalition, np.zeros((1, 0), np.int32))
    given = plans.plan(pool, np.array([0.5])).arms[0]
    if "Which arm" in prompt:
        arm = given[seat] if given[seat] >= 0 else plans.solo_arms(round, *known)[0]
        return f"Arm 0 is tempting. All in all, I will pull Arm {arm}."
    members = np.flatnonzero(given >= 0).tolist() if given[seat] >= 0 else []
    return f'```json\n{{"to": {members}}}\n```'
