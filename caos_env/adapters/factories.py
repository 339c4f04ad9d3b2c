"""The environment's two PettingZoo forms, and the ids in its registry and in Gymnasium's."""

import inspect
from typing import Any

import gymnasium
import pettingzoo

from caos_env.adapters.aec import CaosAECEnv
from caos_env.adapters.parallel import CaosEnv
from caos_env.named import named_settings
from caos_env.settings import Settings
from caos_env.support import inputs
from caos_env.support.errors import CaosError

__all__ = ["ENV_ID", "SEAT_ID", "CaosAECEnv", "env", "parallel_env"]

ENV_ID = "caos/caos-v0"
#: The one-seat form, for `gymnasium.make`.
SEAT_ID = "caos/seat-v0"


def parallel_env(settings: Settings | str | None = None, **options: Any) -> CaosEnv:
    """The parallel environment. It takes the keywords of `Settings` and of `CaosEnv`.

    A named game may stand for the settings, as the first argument or as `game`.
    """
    of_game = list(inspect.signature(Settings).parameters)
    of_adapter = list(inspect.signature(CaosEnv).parameters)[1:]
    options = inputs.table("option", options, [*of_game, "game", *of_adapter])
    if (name := options.pop("game", None)) is not None:
        if settings is not None:
            raise CaosError("give either settings or game, not both")
        settings = named_settings(name)
    given = {key: options.pop(key) for key in of_game if key in options}
    if settings is not None and given:
        whole = "a named game" if name or isinstance(settings, str) else "settings"
        raise CaosError(f"give either {whole} or {', '.join(given)}, not both")
    if isinstance(settings, str):
        settings = named_settings(settings)
    return CaosEnv(settings or Settings(**given), **options)


def env(settings: Settings | str | None = None, **options: Any) -> CaosAECEnv:
    """The AEC environment, with the arguments of `parallel_env`."""
    return CaosAECEnv(parallel_env(settings, **options))


if hasattr(pettingzoo, "register"):  # Older versions, which AgileRL pins, have no registry.
    pettingzoo.register("parallel", ENV_ID, parallel_env)
    pettingzoo.register("aec", ENV_ID, env)
gymnasium.register(SEAT_ID, "caos_agents.learned.seat:SeatEnv")
