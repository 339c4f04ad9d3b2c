"""The versions of a seat's inputs and actions, by the `advised` argument that asks for each."""

from typing import Literal, TypeAlias

from caos_agents.game import Game
from caos_agents.learned.features.observed import Senses, guide_for
from caos_agents.learned.features.recalling import Recalling
from caos_agents.learned.features.relative import Features
from caos_env.support import inputs

#: Version 1 without advice or with it, version 2, or version 3.
Advised: TypeAlias = bool | Literal["relative", "recalling"]
SEARCHERS: dict[str, type[Features]] = {"relative": Features, "recalling": Recalling}


def senses_for(game: Game, advised: object) -> Senses:
    """The inputs and actions that a seat's `advised` argument asks for."""
    if isinstance(advised, str) and advised in SEARCHERS:
        return SEARCHERS[advised](game)
    return Senses(game, guide_for(game, inputs.truth("advised", advised)))


def advised_of(senses: Senses) -> Advised:
    """The argument from which `senses_for` makes these."""
    if isinstance(senses, Features):
        return "recalling" if isinstance(senses, Recalling) else "relative"
    return senses.guide == "mechanism"
