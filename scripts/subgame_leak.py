"""Audit CAOS and SP-CAOS after an outsider has sent his reward to just one member.

python scripts/subgame_leak.py examples/leak.toml
python scripts/subgame_leak.py --search 40

With a game file it audits that game. With `--search` it counts the random games in which the member
gains. She knows what the outsider plays, and that everyone else complies. Only a row in which he
complies from the audit's first round on is a test of subgame perfection.
"""

import itertools
import random
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import typer

from caos_agents import Game, load_game
from caos_agents.audit import Subgame, audit_subgame
from caos_agents.planning import TIE, Planner
from caos_agents.scripted import Caos, Deviator, Mechanism, Memory, Policy, SpCaos, play_episode
from caos_env import NOTHING, CaosError, Move, Phase, View
from caos_env.arrays import Bools

EXAMPLE = Path(__file__).parents[1] / "examples" / "leak.toml"


class Strict(Caos):
    """Leaves when an outsider writes to her, as line 2 of Algorithm 6 has it. `caos` stays."""

    def carry_on_with(self, view: View, memory: Memory) -> Bools:
        wrote = (view.shown != NOTHING) | (view.heard != NOTHING) | view.relayed
        leaked = (wrote & view.others & ~memory.coalition).any(axis=1, keepdims=True)
        members: Bools = super().carry_on_with(view, memory) & ~leaked
        return members


class Case(NamedTuple):
    """A mechanism, and what the outsider does besides leaking."""

    mechanism: str | type[Mechanism]
    round: int
    #: Whether he raises the alarm in the next round, as SP-CAOS asks.
    owns_up: bool = True
    #: Whether he pulls arm 0 in that round whatever he knows, so that his arm gives nothing away.
    blind: bool = False
    #: Whether the audit starts a round later, after she too has skipped the alarm and stayed in.
    both_hush: bool = False


CASES = {
    "caos, round 1": Case("caos", 1),
    "caos, round 1, strict": Case(Strict, 1),
    "sp-caos, round 1": Case("sp-caos", 1),
    "sp-caos, round 1, hushed up": Case("sp-caos", 1, owns_up=False),
    "sp-caos, round 1, a round on": Case("sp-caos", 1, owns_up=False, both_hush=True),
    "sp-caos, round 2": Case("sp-caos", 2),
    "sp-caos, round 2, blind arm": Case("sp-caos", 2, blind=True),
}


class Leak(Deviator):
    """Tells one agent his reward in one round."""

    def __init__(self, compliant: Mechanism, to: int, case: Case) -> None:
        super().__init__(compliant)
        self.to, self.case = to, case

    def deviate(self, view: View, memory: Memory, move: Move) -> Move:
        step, case = (view.round, view.phase), self.case
        if step == (case.round, Phase.ACT) and case.blind:
            return Move.pull(0)
        if step == (case.round, Phase.TELL):
            return Move.send(np.arange(view.settings.agents) == self.to)
        if step == (case.round + 1, Phase.REPORT) and not case.owns_up:
            return Move.report(False)
        return move


class Hush(SpCaos):
    """Acts as if she knew of no departure, up to a round. After it she complies."""

    def __init__(self, planner: Planner, round: int) -> None:
        super().__init__(planner)
        self.round = round

    def knows_of_departure(self, view: View, memory: Memory) -> Bools:
        return np.full(view.episodes, view.round > self.round)


def cast(game: Game) -> tuple[int, int] | None:
    """The first member of round 1's coalition, and the first outsider, if there are both."""
    messages = play_episode(game.settings, game.profile()).rounds[0].messages
    members = {message.sender for message in messages}
    outsiders = set(range(game.settings.agents)) - members
    return (min(members), min(outsiders)) if members and outsiders else None


def after_leak(game: Game, case: Case) -> Subgame:
    """The member's outlook in the round after the leak."""
    game = game.replace(mechanism=case.mechanism)
    if not (roles := cast(game)):
        raise CaosError("the coalition of round 1 must have members and leave out an agent")
    member, outsider = roles

    def leaked(view: View) -> Bools:
        heard: Bools = view.heard[:, outsider] != NOTHING
        return heard

    beliefs: dict[int, Policy] = {outsider: Leak(game.compliant, member, case)}
    if case.both_hush:
        beliefs[member] = Hush(game.planner, case.round + 1)
        return audit_subgame(game, beliefs, seat=member, from_round=case.round + 2)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # The table says it.
        return audit_subgame(game, beliefs, seat=member, from_round=case.round + 1, given=leaked)


def games_with_outsiders(luck: random.Random) -> Iterator[Game]:
    """Three agents under a team that gives them different arms, so that one may be left out."""
    while True:
        arms, count = luck.randint(2, 3), luck.randint(2, 3)
        instances = [[luck.randint(0, 10) / 10 for _ in range(arms)] for _ in range(count)]
        game = Game(
            horizon=luck.randint(3, 4),
            team=luck.choice(["elimination", "explore-commit"]),
            prior={"kind": "finite", "instances": instances},
        )
        if cast(game):
            yield game


def audit_one(game: Game) -> None:
    outlooks = {name: after_leak(game, case) for name, case in CASES.items()}
    print(f"{'leak':30}{'complying':>10}{'gain':>10}  he then")
    for name, outlook in outlooks.items():
        later = "deviates again" if outlook.still_deviating else "complies"
        print(f"{name:30}{outlook.compliant:10.6f}{outlook.gain:>z10.6f}  {later}")


def audit_many(games: list[Game]) -> None:
    print(f"{'leak':30}{'gains in':>10}{'most':>10}")
    for name, case in CASES.items():
        gains = np.array([after_leak(game, case).gain for game in games])
        print(f"{name:30}{f'{sum(gains > TIE)} of {len(games)}':>10}{gains.max():>z10.6f}")


def main(
    file: Annotated[Path, typer.Argument(help="A game that has an outsider.")] = EXAMPLE,
    search: Annotated[int, typer.Option(min=0, help="Try this many such games instead.")] = 0,
    seed: int = 0,
) -> None:
    if search:
        audit_many(list(itertools.islice(games_with_outsiders(random.Random(seed)), search)))
    else:
        try:
            audit_one(load_game(file))
        except CaosError as error:
            raise typer.BadParameter(str(error)) from error


if __name__ == "__main__":
    typer.run(main)
