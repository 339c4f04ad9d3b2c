"""Look for games in which a seat gains against a mechanism, by exact best responses.

python scripts/search_games.py --mechanism exclude --games 2000
python scripts/search_games.py --mechanism caos --relay off --games 2000
python scripts/search_games.py --mechanism informal --family long --games 200

One seed gives the same games and seats, whatever the mechanism and the relay.
"""

import itertools
import json
import random
import sys
from collections.abc import Iterator
from typing import Annotated, Any

import pandas as pd
import typer

from caos_agents import Game
from caos_agents.audit import best_response, explain, solve
from caos_agents.planning import TIE
from caos_env import CaosError, TooLargeError, inputs

Keys = dict[str, Any]

#: Under these, a compliant agent earns her OER value.
STOP_BY_OER = ["caos", "sp-caos", "informal", "exclude", "rewards-first"]
LOCK_STEP = ["ucb", "thompson", "greedy", "optimal"]
#: These hand out different arms blindly, so their coalitions often shrink. They get most games.
FIXED_ROTA = ["elimination", "explore-commit"]
OTHER_SPREAD = ["first-best", "victim"]


def random_game(luck: random.Random) -> Keys:
    agents, noise = luck.choice([3, 3, 4]), luck.choice(["none", "some", "full"])
    # Agents in lock-step learn nothing from each other's sure rewards.
    team = luck.choice(FIXED_ROTA * 3 + OTHER_SPREAD + LOCK_STEP * (noise != "none"))
    arms, horizon = random_size(luck, agents, team, noise)
    keys: Keys = {"agents": agents, "horizon": horizon, "team": team}
    if team == "explore-commit":
        keys["explore_rounds"] = luck.randint(1, horizon - 1)
    return keys | {"efficient": luck.random() < 0.2, "prior": random_prior(luck, arms, noise)}


def long_game(luck: random.Random) -> Keys:
    """A game like the others, of two or three arms, with time for an eviction to pay."""
    while True:
        keys = random_game(luck)
        keys["horizon"] = luck.randint(7, 16)
        arms = Game(prior=keys["prior"]).settings.arms
        if keys["team"] == "explore-commit":
            keys["explore_rounds"] = luck.randint(1, keys["horizon"] - 1)
        if arms * keys["agents"] * keys["horizon"] <= 100 and arms <= 3:
            return keys


def eviction_game(luck: random.Random) -> Keys:
    """A game like those in which an eviction is known to pay: one member tries a known arm."""
    horizon, known = luck.randint(5, 10), luck.randint(4, 12)
    better, worse = known + luck.randint(3, 6), known - luck.randint(2, 4)
    instances = [[better / 20, known / 20], [worse / 20, known / 20]]
    return {
        "agents": 3,
        "horizon": horizon,
        "team": "explore-commit",
        "explore_rounds": luck.randint(3, horizon - 1),
        "efficient": luck.random() < 0.5,
        "prior": {"kind": "finite", "instances": instances, "weights": [1, luck.randint(1, 2)]},
    }


FAMILIES = {"short": random_game, "long": long_game, "eviction": eviction_game}


def random_size(luck: random.Random, agents: int, team: str, noise: str) -> tuple[int, int]:
    """Arms and rounds. Less noise and shorter coalitions make a smaller tree, so they get more."""
    if noise == "none":
        return luck.randint(4, 6 if team in FIXED_ROTA else 4), luck.randint(4, 5)
    arms = 2 if (agents, noise) == (4, "full") else luck.randint(2, 3)
    room = (arms == 2) + (noise == "some") + (team in FIXED_ROTA) - 2 * (agents == 4)
    return arms, luck.randint(3, 3 + min(max(room, 0), 2))


def random_prior(luck: random.Random, arms: int, noise: str) -> Keys:
    """Mostly, each arm is the best in one instance, so that sharing tends to pay."""
    if noise == "full" and luck.random() < 0.2:
        alpha, beta = (luck.choices([0.2, 0.5, 1, 2], k=arms) for _ in range(2))
        return {"kind": "beta", "alpha": alpha, "beta": beta}
    if noise == "full" and arms == 2 and luck.random() < 0.5:  # A risky arm, and a known one.
        worse, known, better = (tenths / 10 for tenths in sorted(luck.sample(range(1, 10), 3)))
        weights = [luck.randint(1, 4), luck.randint(1, 4)]
        return {
            "kind": "finite",
            "instances": [[better, known], [worse, known]],
            "weights": weights,
        }
    high, low = {
        "none": ([10], [0] * 9 + [10]),
        "some": ([*range(3, 11)], [0]),
        "full": ([*range(4, 10)], [*range(1, 5)]),
    }[noise]
    rows = [
        [luck.choice(high if arm == best else low) / 10 for arm in range(arms)]
        for best in range(arms + luck.randint(0, 1))
    ]
    return {"kind": "finite", "instances": rows, "weights": [luck.randint(3, 6) for _ in rows]}


def trials(fixed: Keys, seed: int, max_worlds: int, family: str = "short") -> Iterator[Keys]:
    """Audit one seat of each distinct game in which she can expect more than she would alone."""
    luck, seen = random.Random(seed), set()
    while True:
        keys = FAMILIES[family](luck) | fixed
        game, seat = Game(**keys), luck.randrange(keys["agents"])
        quantity = "caos_efficient" if game.efficient else "caos"
        values = solve(game, ["solo", quantity])
        compliant = values[quantity][seat]
        if compliant <= values["solo"] + TIE or json.dumps(keys) in seen:
            continue
        seen.add(json.dumps(keys))
        try:
            best = best_response(game, seat, max_worlds=max_worlds).value
        except TooLargeError:
            best = float("nan")
        yield keys | {"keys": keys, "seat": seat, "compliant": compliant, "gain": best - compliant}


def summary(found: pd.DataFrame) -> pd.DataFrame:
    return found.groupby("agents").agg(
        audited=("gain", "count"),
        too_large=("gain", lambda gains: gains.isna().sum()),
        exploitable=("gain", lambda gains: (gains > TIE).sum()),
        least_gain=("gain", "min"),
        most_gain=("gain", "max"),
    )


def show(keys: Keys, seat: int, share: float) -> None:
    game = Game(**keys)
    print(f"\nSeat {seat} gains {share:.3%} in {json.dumps(keys)}")
    for departure in explain(game, best_response(game, seat).policy, seat)[:2]:
        print(f"  {departure}")


def main(
    mechanism: str = "exclude",
    relay: str = "bundled",
    games: Annotated[int, typer.Option(min=1, help="How many games to try.")] = 20,
    seed: int = 0,
    max_worlds: Annotated[int, typer.Option(min=1, help="Pass over larger games.")] = 500_000,
    family: Annotated[str, typer.Option(help="The games: short, long or eviction.")] = "short",
) -> None:
    mechanism = inputs.one_of("mechanism", mechanism, STOP_BY_OER)
    family = inputs.one_of("family", family, FAMILIES)
    stream = trials({"mechanism": mechanism, "relay": relay}, seed, max_worlds, family)
    found = pd.DataFrame(itertools.islice(stream, games))
    found["share"] = found.gain / found.compliant
    audited = found.dropna(subset="gain").team.value_counts()
    print(summary(found).to_string(float_format="{:.3g}".format))
    print("Audited:", ", ".join(f"{count} {team}" for team, count in audited.items()))
    hits = found[found.gain > TIE].sort_values("share", ascending=False)
    for hit in hits.groupby("team").head(2).to_dict("records"):
        show(hit["keys"], hit["seat"], hit["share"])


if __name__ == "__main__":
    try:
        typer.run(main)
    except CaosError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
