"""The two numbers that no convention can move: welfare among copies, and what a cheat gains."""

from contextlib import suppress

from caos_agents.admission import admit_all
from caos_agents.comparing.exploitability import Effort, Exploitability
from caos_agents.comparing.tables import Row, columns, joined
from caos_agents.game import Game
from caos_agents.planning import TIE
from caos_agents.valuing.known_values import first_best
from caos_agents.valuing.simulation import Estimate
from caos_agents.valuing.valuer import LineUp, Valuer
from caos_env import CaosError

#: By name: the mechanism that all play, and the team that it follows if not the game's own.
LANDMARKS = {
    "caos": ("caos", None),
    "caos, first-best team": ("caos", "first-best"),
    "always-share": ("always-share", None),
    "solo": ("solo", None),
}
#: A landmark's search may visit this many worlds, whatever a policy's may.
_LANDMARK_WORLDS = 2_000_000
_FIRST_BEST_SECONDS = 30


class Scale:
    """From playing alone to first-best, in one game."""

    def __init__(self, game: Game, solo: Estimate) -> None:
        self._solo, self._width, self._note = solo, 0.0, ""
        try:
            self._width = first_best(game, _FIRST_BEST_SECONDS) - solo.value
        except CaosError as refusal:
            self._note = f"no welfare: {refusal}"
        else:
            self._note = "no welfare: first-best earns no more than playing alone" * (
                self._width <= TIE
            )

    def headline(self, valuer: Valuer, lineup: LineUp, found: Exploitability) -> Row:
        """The seats' mean payoff and its place on the scale, and what the worst seat gains."""
        payoff, welfare = valuer.payoff(lineup, range(len(lineup))), None
        if not self._note:
            welfare = Estimate(*((each - self._solo.value) / self._width for each in payoff))
            welfare = Estimate(*(round(each, 10) + 0.0 for each in welfare))
        return columns(welfare=welfare, payoff=payoff) | {
            "exploitability_low": max(gain.low for gain in found.gains),
            "exploitability_high": max(gain.high for gain in found.gains),
            "note": joined(self._note, found.note, valuer.masked(lineup)),
        }

    def landmarks(self, game: Game, episodes: int, level: str) -> list[Row]:
        """The headline of each of `LANDMARKS` that this game can have, with its `name`."""
        effort, points = Effort.of(level, _LANDMARK_WORLDS if level == "full" else None, 0), []
        for name, (mechanism, team) in LANDMARKS.items():
            if team and self._note:  # That team solves first-best too.
                continue
            with suppress(CaosError):
                theirs = game.replace(mechanism=mechanism, **({"team": team} if team else {}))
                scoring = "simulation" if game.approximate else "auto"
                valuer, lineup = Valuer(theirs, episodes, scoring=scoring), admit_all(theirs)
                found = Exploitability(valuer, lineup, effort)
                points.append({"name": name} | self.headline(valuer, lineup, found))
        return points
