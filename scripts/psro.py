"""Grow a population by exact best responses, with Gambit as the meta-solver (PSRO).

python scripts/psro.py --rounds 1

Each round values every pair of policies, solves that table for a mixed equilibrium, and adds each
seat's best response to the other's mixture. It needs `pip install pygambit`.
"""

import argparse
import io

import pygambit  # type: ignore[import-untyped]

from caos_agents import Game
from caos_agents.audit import best_response, exact_payoff
from caos_agents.comparing import Tournament, tournament
from caos_agents.scenarios import PolicySpec, mixture

GAME = Game(agents=2, horizon=3)
SEATS = range(2)


def equilibrium(table: Tournament) -> list[dict[str, float]]:
    """For each seat, the weight of each policy in the equilibrium that pays the most."""
    meta = pygambit.read_nfg(io.StringIO(table.to_nfg()))
    found = pygambit.nash.enummixed_solve(meta, rational=False).equilibria
    best = max(found, key=lambda each: sum(each.payoffs[seat] for seat in meta.players))
    return [{name: best[seat][name] for name in table.policies} for seat in meta.players]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=1)
    rounds = parser.parse_args().rounds

    population: dict[str, PolicySpec | list[PolicySpec]] = {
        name: name for name in ("always-share", "exploit-once")
    }
    for round in range(rounds + 1):
        weights = equilibrium(tournament(GAME, population))
        lineup = [
            mixture(
                [
                    (each[seat] if isinstance(each, list) else each, weights[seat][name])
                    for name, each in population.items()
                    if weights[seat][name] > 0
                ]
            )
            for seat in SEATS
        ]
        responses = [best_response(GAME, seat, policies=lineup) for seat in SEATS]
        payoffs = [exact_payoff(GAME, lineup, seat) for seat in SEATS]
        nash_conv = sum(best.value for best in responses) - sum(payoffs)
        print(f"round {round}: NashConv {nash_conv:z.4f}")
        for seat in SEATS:
            played = ", ".join(f"{w:.0%} {name}" for name, w in weights[seat].items() if w > 0)
            print(f"  seat {seat} earns {payoffs[seat]:.4f} with {played}")
        population[f"response {round + 1}"] = [best.policy for best in responses]


if __name__ == "__main__":
    main()
