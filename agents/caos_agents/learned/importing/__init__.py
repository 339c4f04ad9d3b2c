"""A user's own learner of the one-seat environment, as a `Policy`."""

import sys
from typing import Any

from caos_agents.admission import name_of
from caos_agents.game import Game
from caos_agents.learned.features.relative import Advised, senses_for
from caos_agents.learned.importing.functions import SeatFunction
from caos_agents.learned.seat import GameLike, game_from
from caos_env import CaosError
from caos_env.support import inputs


def as_policy(
    learner: Any,
    game: GameLike = None,
    *,
    seat: int | None = None,
    advised: Advised | None = None,
    env: Any = None,
    batched: bool = False,
    state: Any = None,
    random: bool = False,
) -> Any:
    """The policy that plays as an SB3 model does with `deterministic=True`, or as a function does.

    A model's game, seat, `advised` and wrappers are read from `env`, by default the one that it was
    trained on. It is copied, so training it further leaves the policy as it is.

    A function takes one seat's inputs, as a NumPy array, and returns an action: with `batched`, for
    many rows at once. A parameter named `action_masks` is given the mask. If it remembers, `state`
    is the array that it begins with, and it is called as `action, state = function(inputs, state)`.
    If it plays at `random`, it can be simulated but not scored exactly.
    """
    given: Game | None = None if game is None else game_from(game, {})
    sb3 = sys.modules.get("stable_baselines3.common.base_class")
    if sb3 and isinstance(learner, sb3.BaseAlgorithm):
        if batched or state is not None or random:
            raise CaosError("batched, state and random describe a function, and this is a model")
        from caos_agents.learned.importing.sb3_models import model_policy

        return model_policy(learner, given, seat, advised, env)
    owner = getattr(learner, "__self__", learner)
    if sb3 and isinstance(owner, sb3.BaseAlgorithm | sb3.BasePolicy):
        raise CaosError("give as_policy the SB3 model itself, not its predict or its policy")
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
    )
