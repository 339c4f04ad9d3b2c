"""The search for a profitable deviation: several runs, and the best policy of each kind."""

from dataclasses import dataclass

from caos_agents.game import Game
from caos_agents.learned.extra import require_learn
from caos_agents.learned.policy import LearnedPolicy
from caos_agents.learned.recipes import ALGORITHMS, FEWEST_EPISODES, LESSON_STEPS, RECIPES
from caos_agents.learned.seat import episode_length
from caos_agents.learned.senses import Senses
from caos_agents.learned.validation import Validation
from caos_agents.planning.progress import Advance, progress
from caos_env import CaosError, TooLargeError, inputs
from caos_env.actions import MOST_AGENTS_UNFACTORED
from caos_env.chance import checked_seed, episode_seeds

MAX_STEPS, MAX_SEEDS, MAX_BYTES = 10**10, 1_000, 8e9
#: Training holds a few copies of each input and each mask that it has recorded.
_BYTES_PER_NUMBER = 16
#: The steps spent on scoring a checkpoint, and a finalist, as shares of a run's.
_CHECKPOINT_SHARE, _FINAL_SHARE = 1 / 30, 1 / 4


@dataclass(frozen=True)
class Learned:
    """The best policy from one kind of start."""

    name: str
    policy: LearnedPolicy
    warm_start: bool
    #: How long its run trained.
    steps: int
    #: That run's checkpoints, as (steps, estimated gain over compliant play). The policy was chosen
    #: with their help, so they flatter it: an audit scores it afresh.
    curve: list[tuple[int, float]]


def search(
    game: Game,
    seat: int = 0,
    *,
    steps: int | None = None,
    seed: int = 0,
    seeds: int | None = None,
    algorithm: str = "maskable-ppo",
    warm_start: bool | None = None,
) -> list[Learned]:
    """Train `seeds` runs of `steps` steps for each kind of start, and return the best of each.

    `warm_start` is False for runs from scratch, True for runs that first imitate the compliant
    policy, and None for both, in that order. The same arguments give the same policies.
    """
    seat, seed = game.checked_seat(seat), checked_seed(seed)
    algorithm = inputs.one_of("algorithm", algorithm, ALGORITHMS)
    recipe = RECIPES[algorithm]
    # A lie pays only if the pull, the show and the tell all fit, which takes longer to find.
    usual = recipe.steps * (2 if game.settings.forgery else 1)
    steps = usual if steps is None else inputs.whole("steps", steps, 1, MAX_STEPS)
    seeds = recipe.seeds if seeds is None else inputs.whole("seeds", seeds, 1, MAX_SEEDS)
    starts = [False, True] if warm_start is None else [inputs.truth("warm_start", warm_start)]
    _check_fit(game, algorithm)
    require_learn()
    with progress(f"training {algorithm}", steps * seeds * len(starts)) as advance:
        searcher = _Searcher(game, seat, algorithm, steps, seed, advance)
        return [searcher.best(warm, seeds) for warm in starts]


def _check_fit(game: Game, algorithm: str) -> None:
    if algorithm == "dqn" and game.settings.agents > MOST_AGENTS_UNFACTORED:
        raise CaosError(
            f"dqn can't take the factored actions of more than {MOST_AGENTS_UNFACTORED} agents; "
            "use maskable-ppo or recurrent-ppo"
        )
    senses = Senses(game, "none")
    kept = max(LESSON_STEPS, FEWEST_EPISODES * episode_length(game.settings))
    if (needed := kept * (senses.size + sum(senses.choices)) * _BYTES_PER_NUMBER) > MAX_BYTES:
        raise TooLargeError(
            f"a learner would need about {needed / 1e9:,.0f} GB for this game, and the limit is "
            f"{MAX_BYTES / 1e9:.0f} GB; use fewer rounds, arms or agents"
        )


class _Searcher:
    def __init__(
        self, game: Game, seat: int, algorithm: str, steps: int, seed: int, advance: Advance
    ) -> None:
        self._game, self._seat, self._algorithm = game, seat, algorithm
        self._steps, self._seed, self._advance = steps, seed, advance
        self._heats = Validation(game, seat, int(steps * _CHECKPOINT_SHARE), seed, "checkpoints")
        self._final = Validation(game, seat, int(steps * _FINAL_SHARE), seed, "finalists")
        self._compliant = self._heats.scores(None).mean()

    def best(self, warm: bool, runs: int) -> Learned:
        """The winner of a final among the runs."""
        seeds = episode_seeds(self._seed, runs, "warm runs" if warm else "runs").tolist()
        finalists = [self._run(warm, seed) for seed in seeds]
        if len(finalists) == 1:
            return finalists[0]
        return max(finalists, key=lambda finalist: self._final.scores(finalist.policy).mean())

    def _run(self, warm: bool, seed: int) -> Learned:
        """A run's last checkpoint, which is usually its best, unless another clearly beats it."""
        from caos_agents.learned.training.run import train

        policies = train(
            self._game, self._seat, self._algorithm, self._steps, seed, warm, self._advance
        )
        gains = {
            played: float(self._heats.scores(policy).mean() - self._compliant)
            for played, policy in policies.items()
        }
        last, best = max(gains), max(reversed(gains), key=gains.__getitem__)
        if best != last and not self._clearly_beats(policies[best], policies[last]):
            best = last
        name = f"{self._algorithm}, {'warm start' if warm else 'from scratch'}"
        return Learned(name, policies[best], warm, last, list(gains.items()))

    def _clearly_beats(self, one: LearnedPolicy, other: LearnedPolicy) -> bool:
        """Whether it leads by more than a standard error."""
        leads = self._final.scores(one) - self._final.scores(other)
        return bool(leads.mean() > leads.std() / len(leads) ** 0.5)
