"""A user's own model, or her function of one seat's inputs, as a `Policy`."""

from typing import Any

from caos_agents.admission import name_of
from caos_agents.admission.admitting import is_of_sb3
from caos_agents.admission.functions.policy import FunctionPolicy
from caos_agents.gamefile import GameLike, game_from
from caos_agents.learned.features.kinds import Advised, senses_for
from caos_agents.learned.importing.functions import SeatFunction
from caos_agents.learned.policy import SeatPolicy
from caos_env import CaosError
from caos_env.support import inputs


def as_policy(
    learner: Any,
    game: GameLike = None,
    *,
    seat: int | None = None,
    advised: Advised | None = None,
    env: Any = None,
    deterministic: bool = True,
    batched: bool = False,
    state: Any = None,
    random: bool = False,
    max_calls: int | None = None,
) -> SeatPolicy | FunctionPolicy:
    """The policy that plays as an SB3 model's `predict` does, or as a function of a seat's inputs.

    A model's game, seat, `advised` and wrappers are read from `env`, by default the one that it was
    trained on. It samples its actions unless `deterministic`. It is copied, so training it further
    leaves the policy as it is.

    A function takes one seat's inputs, as a NumPy array, and returns an action or probabilities. A
    parameter named `action_masks` is given the mask. `batched`, `state` and `max_calls` are as in
    `admit`. One that is said to play at `random` is simulated, and never searched exactly.
    """
    given = None if game is None else game_from(game)
    if is_of_sb3(learner):
        if hasattr(learner, "__self__"):
            raise CaosError("give the SB3 model itself, or its policy, and not a method of either")
        if batched or state is not None or random or max_calls is not None:
            raise CaosError(
                "batched, state, random and max_calls describe a function, and this is a model. "
                "For one that samples, pass deterministic=False"
            )
        from caos_agents.learned.importing.sb3_models import model_policy

        deterministic = inputs.truth("deterministic", deterministic)
        return model_policy(learner, given, seat, advised, env, deterministic)
    if not callable(learner) or isinstance(learner, type):
        raise CaosError(
            f"as_policy takes an SB3 model or a function, not {inputs.quoted(learner)}. If you "
            "trust an SB3 archive, open it with its algorithm's own load"
        )
    if given is None or env is not None:
        raise CaosError("give a function's game, and no env: it is shown the seat's bare inputs")
    return SeatFunction(
        senses_for(given, advised or False),
        given.checked_seat(seat or 0),
        learner,
        name_of(learner),
        batched=inputs.truth("batched", batched),
        state=state,
        random=inputs.truth("random", random),
        max_calls=max_calls,
    )
