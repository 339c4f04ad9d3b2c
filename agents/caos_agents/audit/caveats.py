"""What a command must say beside the figures of an approximate game."""

from caos_agents.game import Game

#: The known errors are in games of under 10 rounds. In a longer one, a round weighs less.
_SHORT_GAME = 20


def caveats(game: Game) -> list[str]:
    """A warning wherever approximate planning is known to be far from exact planning."""
    if not game.approximate or game.settings.horizon > _SHORT_GAME or game.team.symmetric:
        return []
    return [
        "Warning: in a short game whose team gives members different arms, approximate planning "
        "can put a payoff far from its exact value (4.5% has been seen), and no interval covers "
        "that. Plan exactly if the game fits."
    ]
