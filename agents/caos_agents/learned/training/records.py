"""What a run is given and what it returns, both of which pass between processes."""

from typing import NamedTuple

from caos_agents.game import Game
from caos_agents.learned.network import Network
from caos_agents.learned.training.episodes import Bonus
from caos_env.arrays import Floats


class Run(NamedTuple):
    """All that decides a run."""

    game: Game
    seat: int
    algorithm: str
    steps: int
    warm: bool
    seed: int
    #: Runs that are to be compared share it.
    validation_seed: int
    bonus: Bonus | None = None
    #: The seats of a pact, of which `seat` is the first.
    together: tuple[int, ...] = ()


class Checkpoint(NamedTuple):
    """A network, the steps that it had trained, and its returns in validation."""

    network: Network
    steps: int
    returns: Floats


class Trained(NamedTuple):
    """A run's last checkpoint, unless another clearly beat it, and each one's steps and gain."""

    best: Checkpoint
    curve: list[tuple[int, float]]
    #: Half the 95% interval of each gain.
    margins: list[float]
