"""What a run is given and what it returns, both of which pass between processes."""

from collections.abc import Sequence
from typing import NamedTuple

from caos_agents.game import Game
from caos_agents.learned.network import Network
from caos_agents.learned.training.episodes import Bonus, Task, make_task
from caos_agents.scripted import Policy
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
    #: A policy for every seat, hers included, unless all comply.
    among: Sequence[Policy] | None = None

    def task(self) -> Task:
        """The seat as this run meets it."""
        return make_task(self.game, self.seat, self.together, self.among)._replace(bonus=self.bonus)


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
