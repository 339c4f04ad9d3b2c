"""What is known of admitted policies. Asking plays nothing, and calls no user's function."""

from collections.abc import Iterable, Iterator, Sequence

from caos_agents.admission.functions.policy import FunctionPolicy
from caos_agents.admission.metered import Metered
from caos_agents.scripted import Policy
from caos_agents.scripted.fitting import parts_of
from caos_env.support.words import numbered


def why_inexact(policies: Iterable[Policy | None]) -> str:
    """What has so far been seen to bar an exact figure, or "". A reason is never withdrawn."""
    return next(filter(None, (each.why_inexact for each in _black_boxes(policies))), "")


def refuse(policies: Iterable[Policy | None], reason: str) -> None:
    """Hold it against each function among them, so that none is searched exactly again."""
    for each in _functions(policies):
        each.vetting.refused = reason


def has_function(policies: Iterable[Policy | None]) -> bool:
    """Whether any is a black box, whose purity is tested and not known."""
    return any(_functions(policies))


def one_at_a_time(policies: Iterable[Policy | None]) -> bool:
    """Whether any takes one observation at a time, and is best shown each episode whole."""
    return any(each.one_by_one for each in _black_boxes(policies))


def masked(policy: Policy, seat: int) -> tuple[int, int]:
    """How many of a function's actions in this seat were masked out so far, and of how many."""
    counts = [each.counts[seat].tolist() for each in _black_boxes([policy])]
    return sum(ruled_out for ruled_out, _ in counts), sum(played for _, played in counts)


def with_fixed_draw(policies: Sequence[Policy]) -> list[Policy]:
    """The line-up with each function always shown `FIXED_DRAW`, and not the public draw."""
    return [each.with_fixed_draw if isinstance(each, FunctionPolicy) else each for each in policies]


def notes_of(lineup: Sequence[Policy | None]) -> list[str]:
    """What a reader of this line-up's figures should be told of its policies."""
    notes: list[str] = []
    moved: dict[int, list[int]] = {}
    for seat, policy in enumerate(lineup):
        for part in parts_of(policy) if policy else ():
            notes += getattr(part, "notes_in", lambda _: [])(seat)
            notes += vars(part).get("_caos_remarks", ())
            if (home := _trained_in(part)) not in (None, seat):
                moved.setdefault(home, []).append(seat)
    notes += [
        f"A policy that was made for seat {home} sits in {numbered('seat', sorted(set(seats)))}, "
        f"where the agents are relabelled so that she sees herself in seat {home}."
        for home, seats in moved.items()
    ]
    return list(dict.fromkeys(notes))


def _trained_in(policy: Policy) -> int | None:
    """The seat whose inputs a one-seat learner is shown, wherever she sits."""
    from caos_agents.learned.importing.functions import SeatFunction
    from caos_agents.learned.policy import LearnedPact, SeatPolicy

    if isinstance(policy, SeatPolicy) and (policy.shared or isinstance(policy, LearnedPact)):
        return None
    return policy.seat if isinstance(policy, SeatPolicy | SeatFunction) else None


def _black_boxes(policies: Iterable[Policy | None]) -> Iterator[FunctionPolicy | Metered]:
    parts = (part for policy in policies if policy for part in parts_of(policy))
    return (part for part in parts if isinstance(part, FunctionPolicy | Metered))


def _functions(policies: Iterable[Policy | None]) -> Iterator[FunctionPolicy]:
    return (each for each in _black_boxes(policies) if isinstance(each, FunctionPolicy))
