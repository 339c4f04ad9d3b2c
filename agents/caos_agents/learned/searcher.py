"""The search for a profitable deviation: several runs, and the best policy of each kind."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from caos_agents.game import Game
from caos_agents.gamefile import GameLike, game_from
from caos_agents.learned.extra import require_learn
from caos_agents.learned.features.relative import Features
from caos_agents.learned.policy import LearnedPolicy, policy_of
from caos_agents.learned.recipes import ALGORITHMS, FEWEST_EPISODES, LARGEST_ROLLOUT, RECIPES
from caos_agents.learned.seat import lineup_of
from caos_agents.learned.training.episodes import Task
from caos_agents.learned.training.records import Run, Trained
from caos_agents.learned.training.validation import lead
from caos_agents.learned.training.workers import train_all
from caos_agents.scripted import Policy
from caos_agents.support.progress import progress
from caos_env import CaosError, TooLargeError
from caos_env.adapters.actions import MOST_AGENTS_UNFACTORED
from caos_env.chance import checked_seed, episode_seeds
from caos_env.support import inputs

if TYPE_CHECKING:
    from caos_agents.admission import LineUpLike

MAX_STEPS, MAX_SEEDS, MAX_BYTES = 10**10, 1_000, 8e9
#: Training holds a few copies of each input and each mask that it has recorded.
_BYTES_PER_NUMBER = 32


@dataclass(frozen=True)
class Learned:
    """The best policy from one kind of start."""

    name: str
    policy: LearnedPolicy
    warm_start: bool
    #: How long its run trained.
    steps: int
    #: That run's checkpoints, as (steps, estimated gain over her usual play). The policy was chosen
    #: with their help, so they flatter it: an audit scores it afresh.
    curve: list[tuple[int, float]]
    #: Half the 95% interval of each of those gains.
    margins: list[float] = field(default_factory=list)


def search(
    game: GameLike,
    seat: int = 0,
    *,
    steps: int | None = None,
    seed: int = 0,
    seeds: int | None = None,
    algorithm: str = "maskable-ppo",
    warm_start: bool | None = None,
    together: Sequence[int] = (),
    among: "LineUpLike | None" = None,
) -> list[Learned]:
    """Train `seeds` runs for each kind of start, and return the best of each.

    A run takes `steps` steps, or fewer if it stops improving. `warm_start` is True for runs that
    begin by complying, False for runs that begin with any arm, and None for both, from scratch
    first. The same arguments give the same policies, on any number of cores.

    With `together`, those seats learn as one in place of `seat`, for their mean payoff. With
    `among`, the others play that line-up, in any form, and her gain is over her own entry in it.
    """
    game = game_from(game, {})
    seeds = 1 if seeds is None else inputs.whole("seeds", seeds, 1, MAX_SEEDS)
    starts = [False, True] if warm_start is None else [inputs.truth("warm_start", warm_start)]
    seats = game.checked_seats(together or seat)
    _check_fit(game, algorithm, Features)  # Before any planning.
    lineup = lineup_of(game, among, seats)
    strangers = any(policy is not game.compliant for policy in lineup)
    like, task = checked_run(game, seats, algorithm, steps, seed, lineup if strangers else None)
    runs = [
        like._replace(warm=warm, seed=each)
        for warm in starts
        for each in episode_seeds(like.seed, seeds, "warm runs" if warm else "runs").tolist()
    ]
    with progress(f"Training {like.algorithm}", like.steps * len(runs)) as advance:
        trained = train_all(runs, advance)
    return [_best(runs[n], task, trained[n : n + seeds]) for n in range(0, len(runs), seeds)]


def checked_run(
    game: Game,
    seats: tuple[int, ...],
    algorithm: str,
    steps: int | None,
    seed: int,
    among: Sequence[Policy] | None,
) -> tuple[Run, Task]:
    """A warm run with these arguments of `search`, and its task, if it can be trained here."""
    seed, algorithm = checked_seed(seed), inputs.one_of("algorithm", algorithm, ALGORITHMS)
    steps = 0 if steps is None else inputs.whole("steps", steps, 1, MAX_STEPS)
    _check_fit(game, algorithm, Features)
    require_learn()
    together = seats if len(seats) > 1 else ()
    run = Run(game, seats[0], algorithm, steps, True, seed, seed, None, together, among)
    task = run.task()
    _check_fit(game, algorithm, type(task.features))  # She may have turned out to need more inputs.
    usual = RECIPES[algorithm].usual_steps(game.settings, forgiving=task.pools and not among)
    return run._replace(steps=steps or usual), task


def _check_fit(game: Game, algorithm: str, kind: type[Features]) -> None:
    settings = game.settings
    if algorithm == "dqn" and settings.agents > MOST_AGENTS_UNFACTORED:
        raise CaosError(
            f"dqn can't take the factored actions of more than {MOST_AGENTS_UNFACTORED} agents; "
            "use maskable-ppo or recurrent-ppo"
        )
    kept = max(LARGEST_ROLLOUT, FEWEST_EPISODES * settings.horizon * len(settings.phases))
    if (needed := kept * kind.numbers(settings) * _BYTES_PER_NUMBER) > MAX_BYTES:
        raise TooLargeError(
            f"a learner would need about {needed / 1e9:,.0f} GB for this game, and the limit is "
            f"{MAX_BYTES / 1e9:.0f} GB; use fewer rounds, arms or agents"
        )


def _best(run: Run, task: Task, results: list[Trained]) -> Learned:
    first = results[0].best.returns
    best, curve, margins = max(results, key=lambda each: lead(each.best.returns, first).mean)
    policy = policy_of(task.features, best.network, run.seat, run.algorithm)
    name = f"{run.algorithm}, {'warm start' if run.warm else 'from scratch'}"
    return Learned(name, policy, run.warm, curve[-1][0], curve, margins)
