"""What a user is told when a part breaks the contract: where, what, and the cure."""

from caos_env import CaosError

_SINGLY = (
    "To simulate it as it stands, with no exact figure, set one_at_a_time = True on the class and "
    "ask for few episodes, as with --episodes 2000"
)
OUTLASTS = (
    "which outlasts the episode. No answer was seen to depend on it here; if one can, the figures "
    "are wrong."
)
_USE_THE_DRAW = (
    "compare view.coins with thresholds that coin_cuts() returns, or the public view.draws with "
    "those of cuts()"
)


class InexactError(CaosError):
    """A game or a policy has infinitely many cases, so only simulation can score it."""


def hidden_state(
    where: str, place: str, cure: str = "Keep what it remembers in `memory`"
) -> CaosError:
    """Its answers depend on something that its own calls change."""
    return CaosError(
        f"{where} answers differently once {place} has changed. That is shared by all seats and "
        f"episodes, and outlasts the game. {cure}"
    )


def stale_rows(where: str, place: str, error: Exception) -> CaosError:
    """It crashed, and keeps something from call to call."""
    return CaosError(
        f"{where} failed after {place} had changed ({str(error).strip()}). A search asks about "
        "other episodes in each call, so keep what it remembers in `memory`"
    )


def private_luck(where: str, source: str) -> InexactError:
    """It draws random numbers."""
    return InexactError(
        f"{where} plays at random ({source}), so the game tree can't be followed exactly. In its "
        f"place, {_USE_THE_DRAW}. {_SINGLY}"
    )


def plain_luck(where: str, source: str) -> CaosError:
    """It draws random numbers in a plain rule, whose answers are reused."""
    return CaosError(
        f"{where} plays at random ({source}), but is asked only once about each situation. Compare "
        "view.coin with a number in the class's `coin_thresholds` instead, or the public view.draw "
        f"with one in `thresholds`. {_SINGLY}"
    )


def shared_coin(where: str, source: str) -> CaosError:
    """It draws once for a whole batch, so simulated episodes aren't independent."""
    return CaosError(
        f"{where} plays at random ({source}), and with one toss for a whole batch of episodes. "
        f"Draw a number for each episode, or {_USE_THE_DRAW}. {_SINGLY}"
    )


def mixed_rows(where: str, round: int) -> CaosError:
    """An episode's answer changes with its company."""
    return CaosError(
        f"{where} gave two answers to one situation in round {round}, so an episode's move depends "
        "on the other episodes of its batch, or on earlier calls. Look for a sum, any, all or max "
        f"without axis=1, an index such as [0], and state outside `memory`. {_SINGLY}"
    )


def undeclared_cut(
    where: str, round: int, field: str, values: tuple[float, float], kept: bool
) -> InexactError:
    """Its answer changes between two `draws`, or two `coins`, that no cut separates."""
    what, cuts = ("public draws", "cuts()") if field == "draws" else ("coins", "coin_cuts()")
    cure = (
        f"Remember what was decided, and not the {field.removesuffix('s')} itself"
        if kept
        else f"Return every threshold from {cuts}, beside those of super().{cuts}"
    )
    low, high = sorted(values)
    return InexactError(
        f"{where} tells the {what} {low:.6g} and {high:.6g} apart in round {round}, but {cuts} "
        f"declares no cut between them, so the game tree can't be followed exactly. {cure}. "
        "As it stands it can be simulated, with --probes scripted"
    )
