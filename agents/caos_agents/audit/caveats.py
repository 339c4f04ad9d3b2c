"""What a command must say beside the figures of some games."""

from caos_agents.game import Game

#: The known errors are in games of under 10 rounds. In a longer one, a round weighs less.
_SHORT_GAME = 20
_NO_LOSS = (
    "The planner's values, such as `caos` and `obedient`, assume that no message is lost. With "
    "loss they bound nothing, and an audit gives what complying really earns."
)


def caveats(game: Game) -> list[str]:
    """A warning wherever approximate planning is known to be far from exact planning."""
    if not game.approximate or game.settings.horizon > _SHORT_GAME or game.team.symmetric:
        return []
    return [
        "Warning: in a short game whose team gives members different arms, approximate planning "
        "can put a payoff far from its exact value (4.5% has been seen), and no interval covers "
        "that. Plan exactly if the game fits."
    ]


def value_caveats(game: Game) -> list[str]:
    """`caveats`, and what must be said beside the values of `solve`."""
    return caveats(game) + [_NO_LOSS] * bool(game.settings.loss)
