"""Measure approximate planning, and print the tables of docs/approximate.md.

python scripts/approximate_accuracy.py solo regret stopping unusual epsilon size
"""

import resource
import time
from collections.abc import Callable, Iterator
from enum import StrEnum
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer

from caos_agents import Game, audit, load_game
from caos_agents.approximate import ApproximatePlanner, estimate_values, gain_bound
from caos_agents.planning import Pool
from caos_agents.planning.states import take
from caos_agents.planning.team import intervals
from caos_env import Prior
from caos_env.arrays import Array, Floats, Ints

TEAMS = "ucb", "thompson", "elimination", "explore-commit"
#: States less likely than this are dropped.
NEGLIGIBLE = 1e-15
Rows = Iterator[dict[str, Any]]


class States(NamedTuple):
    """A law over states. A row holds the pulls, the totals, and then anything else."""

    rows: Ints
    odds: Floats

    def evidence(self, prior: Prior) -> tuple[Ints, Floats]:
        pulls, totals, _ = np.hsplit(self.rows, [prior.arms, prior.arms + prior.tally.columns])
        return pulls.astype(np.int32), totals.astype(float)

    def pulled(self, prior: Prior, arms: Array) -> tuple["States", float]:
        """The law after each state has pulled its arm, and the expected reward."""
        values, steps = prior.tally.values, len(prior.tally.values) - 1
        laws = prior.reward_odds(*self.evidence(prior))[np.arange(len(arms)), arms]
        states, paid = np.nonzero(self.odds[:, None] * laws > NEGLIGIBLE)
        rows, odds = self.rows[states], self.odds[states] * laws[states, paid]
        rows[np.arange(len(rows)), arms[states]] += 1
        rows[paid > 0, (prior.arms + arms[states] * steps + paid - 1)[paid > 0]] += 1
        # Sorting by a 64-bit hash is many times quicker than sorting rows.
        keys = rows @ np.random.default_rng(0).integers(2**63, size=rows.shape[1])
        _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
        merged = np.bincount(which, odds, len(firsts)).astype(float)
        return States(rows[firsts], merged), float(self.odds @ laws @ values)


def payoffs(planner: ApproximatePlanner) -> Floats:
    """What each approximate CAOS agent expects, with no sampling error: every state is followed."""
    settings, team = planner.settings, planner.team
    prior, counts = settings.prior, settings.arms + settings.tally.columns
    width, earned = counts + team.memory_size, np.zeros(settings.agents)
    together = States(np.zeros((1, width), np.int32), np.ones(1))
    alone = States(np.zeros((0, counts), np.int32), np.zeros(0))
    for round in range(1, settings.horizon + 1):
        if len(together.rows):
            everyone = np.ones((len(together.rows), settings.agents), np.bool_)
            pool = Pool(round, *together.evidence(prior), everyone, together.rows[:, counts:])
            which, draws, chances = intervals(team.cuts(pool))
            pool = take(pool, which)
            plan, odds = team.plan(pool, draws), together.odds[which] * chances
            rows = np.hstack([together.rows[which, :counts], plan.memory, plan.arms])
            stays = planner.stays(pool, plan.arms)
            together, gone = States(rows[stays], odds[stays]), rows[~stays, :counts]
            alone = States(np.vstack([alone.rows, gone]), np.append(alone.odds, odds[~stays]))
            for agent in range(settings.agents):
                rest = States(np.delete(together.rows, width, axis=1), together.odds)
                together, reward = rest.pulled(prior, together.rows[:, width])
                earned[agent] += reward
        alone, reward = alone.pulled(prior, planner.solo_arms(round, *alone.evidence(prior)))
        earned += reward
    return earned


def planner_of(game: Game) -> ApproximatePlanner:
    planner = game.replace(approximate=True).planner
    assert isinstance(planner, ApproximatePlanner)
    return planner


def beta(alpha: list[float], beta: list[float]) -> dict[str, Any]:
    return {"kind": "beta", "alpha": alpha, "beta": beta}


def scattered(instances: int, arms: int) -> dict[str, Any]:
    """A finite prior whose means are drawn uniformly."""
    return {"kind": "finite", "instances": np.random.default_rng(1).random((instances, arms))}


def prior_name(game: Game) -> str:
    prior = game.settings.prior.to_dict()
    if prior["kind"] == "beta":
        laws = zip(prior["alpha"], prior["beta"], strict=True)
        return "beta " + " ".join(f"({a:g}, {b:g})" for a, b in laws)
    count = f"{len(prior['instances']):,} instances, " if "instances" in prior else ""
    return f"{prior['kind']}, {count}{game.settings.arms} arms"


def shortfall(exact: Any, approximate: Floats) -> str:
    """That of the agent who is furthest from her exact value."""
    shares = 1 - approximate / exact
    return f"{round(shares[np.abs(shares).argmax()], 5) + 0.0:.3%}"


def solo(quick: bool) -> Rows:
    """B against the exact optimum."""
    games: list[tuple[Any, int | None, int]] = [
        ("uniform", 3, 6),
        ("uniform", 2, 100),
        ("uniform", 3, 40),
        ("uniform", 5, 20),
        (beta([0.5, 0.5], [0.5, 0.5]), None, 60),
        (beta([0.2, 3, 10], [0.3, 2, 8]), None, 5),
        (beta([1, 1, 2], [3, 9, 10]), None, 25),
        (beta([1, 1], [20, 20]), None, 80),
        ("needle", 5, 15),
        (scattered(20, 8), None, 8),
        (scattered(50, 3), None, 25),
        (scattered(1_000, 3), None, 15),
        (scattered(10_000, 3), None, 9),
    ]
    for prior, arms, horizon in games[: 1 if quick else None]:
        game = Game(agents=1, prior=prior, arms=arms, horizon=horizon)
        exact = audit.solve(game, ["solo"])["solo"]
        yield {
            "prior": prior_name(game),
            "rounds": horizon,
            "exact": f"{exact:.4f}",
            "shortfall": shortfall(exact, payoffs(planner_of(game))),
        }


def regret(quick: bool) -> Rows:
    """B's regret where nothing exact is known."""
    horizon, episodes = (20, 1_000) if quick else (300, 2_000_000)
    planner = planner_of(Game(agents=1, prior="uniform", arms=10, horizon=horizon))
    values = estimate_values(planner, ["solo", "best_mean"], episodes=episodes)
    lost = horizon * values["best_mean"] - values["solo"]
    margin = values["intervals"]["solo"][1] - values["solo"]
    yield {"arms": 10, "rounds": horizon, "regret": f"{lost:.3f} ± {margin:.3f}"}


def stopping(quick: bool) -> Rows:
    """Approximate CAOS against exact EOER and exact OER."""
    games = [
        ("needle", 3, 3, 6, TEAMS),
        ("needle", 4, 4, 8, TEAMS),
        ("uniform", 3, 3, 12, TEAMS),
        ("uniform", 2, 3, 20, TEAMS[1:]),
        ("uniform", 2, 8, 20, TEAMS[:1]),
        ("uniform", 2, 3, 60, TEAMS[:1]),
    ]
    for prior, arms, agents, horizon, teams in games[: 1 if quick else None]:
        for team in teams[: 1 if quick else None]:
            game = Game(agents=agents, prior=prior, arms=arms, horizon=horizon, team=team)
            exact = audit.solve(game, ["caos", "caos_efficient"])
            approximate = payoffs(planner_of(game))
            yield {
                "prior": prior_name(game),
                "agents": agents,
                "rounds": horizon,
                "team": team,
                "exact, agent 0": f"{exact['caos'][0]:.4f}",
                "short of EOER": shortfall(exact["caos_efficient"], approximate),
                "short of OER": shortfall(exact["caos"], approximate),
            }


def unusual(quick: bool) -> Rows:
    """Rare, lopsided, very sure and many-valued priors, with 3 agents."""
    ratings = {"kind": "dirichlet", "values": [-5, 0, 20], "alpha": [[1, 3, 0.3], [0.5, 6, 0.4]]}
    games: list[tuple[Any, int, str]] = [
        (beta([1, 1], [200, 200]), 60, "ucb"),
        (beta([1, 1], [200, 200]), 20, "thompson"),
        (beta([1, 1, 1], [50, 50, 50]), 20, "ucb"),
        (beta([1, 1], [1e4, 1e4]), 60, "ucb"),
        (beta([0.05, 0.05], [5, 5]), 40, "ucb"),
        (beta([200, 200], [1, 1]), 40, "ucb"),
        (beta([1, 10], [100, 900]), 70, "ucb"),
        (beta([1, 20], [9, 150]), 40, "ucb"),
        (beta([500, 500], [500, 500]), 40, "ucb"),
        (beta([1, 1e6], [1, 1e6]), 20, "thompson"),
        ({"kind": "needle", "arms": 2, "high": 0.02, "low": 0.005}, 40, "ucb"),
        (ratings, 10, "ucb"),
        (load_game("good-news-v0").settings.prior, 20, "optimal"),
    ]
    for prior, horizon, team in games[: 1 if quick else None]:
        game = Game(prior=prior, horizon=4 if quick else horizon, team=team, efficient=True)
        exact, approximate = audit.solve(game, ["solo", "caos"]), payoffs(planner_of(game))
        kept = (approximate[0] - exact["solo"]) / (exact["caos"][0] - exact["solo"])
        yield {
            "prior": prior_name(game),
            "rounds": game.settings.horizon,
            "team": team,
            "solo": f"{exact['solo']:.5g}",
            "exact EOER": f"{exact['caos'][0]:.5g}",
            "shortfall": shortfall(exact["caos"], approximate),
            "gain kept": f"{kept:.0%}",
        }


def large_games(quick: bool, horizon: int, pairs: list[tuple[Any, str]]) -> Iterator[Game]:
    """Ten agents and ten arms, under each prior and team."""
    size, horizon = (2, 4) if quick else (10, horizon)
    for prior, team in pairs[: 1 if quick else None]:
        yield Game(
            agents=size, arms=size, horizon=horizon, prior=prior, team=team, approximate=True
        )


def epsilon(quick: bool) -> Rows:
    """The upper bound on a cheat's gain, over all seats, with 300 rounds."""
    priors = "uniform", "needle", "gaussian", scattered(100, 10)
    for game in large_games(quick, 300, [(prior, "ucb") for prior in priors]):
        planner = planner_of(game)
        values, high = estimate_values(planner, ["solo", "caos"]), gain_bound(planner)
        assert high is not None
        yield {
            "prior": prior_name(game),
            "team": game.to_dict()["team"],
            "solo": f"{values['solo']:.2f}",
            "CAOS, worst seat": f"{min(values['caos']):.2f}",
            "upper bound": f"{high:.2f}",
            "of the payoff": f"{high / min(values['caos']):.2%}",
        }


def size(quick: bool) -> Rows:
    """CPU time and memory with 1,000 rounds."""
    for game in large_games(quick, 1_000, [("uniform", "ucb"), ("gaussian", "ucb")]):
        started = time.process_time()
        audit.simulate(game, game.profile(), episodes=2)
        planned = time.process_time()
        audit.simulate(game, game.profile(), episodes=1_000)
        yield {
            "prior": prior_name(game),
            "team": game.to_dict()["team"],
            "planning, and 2 episodes": f"{planned - started:.0f} s",
            "1,000 episodes": f"{time.process_time() - planned:.0f} s",
            "peak so far": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB",
        }


class Table(StrEnum):
    SOLO = "solo"
    REGRET = "regret"
    STOPPING = "stopping"
    UNUSUAL = "unusual"
    EPSILON = "epsilon"
    SIZE = "size"


def main(
    tables: list[Table],
    quick: Annotated[bool, typer.Option("--quick", help="One small game a table.")] = False,
) -> None:
    makers: tuple[Callable[[bool], Rows], ...] = solo, regret, stopping, unusual, epsilon, size
    for table in tables:
        for number, row in enumerate(dict(zip(Table, makers, strict=True))[table](quick)):
            if number == 0:
                print(f"\n| {' | '.join(row)} |\n{'|---' * len(row)}|")
            print(f"| {' | '.join(map(str, row.values()))} |", flush=True)


if __name__ == "__main__":
    typer.run(main)
