"""Priors over arms that pay any finite set of rewards."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from caos_env import chance
from caos_env.arrays import Floats, Ints, Seeds
from caos_env.priors import posterior
from caos_env.priors.kinds import (
    MAX_INSTANCE_MEANS,
    PRIORS,
    InstancePrior,
    Prior,
    arm_count,
    positive,
)
from caos_env.priors.tally import Tally, tally_of
from caos_env.support import inputs
from caos_env.support.errors import CaosError, TooLargeError

MAX_VALUES = 16
#: Payoffs within 1e-9 are tied. With larger rewards than this, rounding errors would exceed that.
MAX_REWARD = 1e4
MAX_ALPHA = 1e6
#: Single-precision probabilities sum to 1 no more closely than this.
_SUM_TOLERANCE = 1e-6


class DiscretePrior(Prior):
    """A prior whose arms pay one of `values`, which ascend. `Tally` describes its evidence.

    A subclass calls this constructor, and defines `sample_laws`, `reward_odds` and `best_mean`.
    """

    def __init__(self, values: ArrayLike, arms: int) -> None:
        self.values, self.arms = _values(values), arm_count(arms)
        if (np.diff(self.values) < 0).any():
            raise CaosError(f"{type(self).__name__} must list its values in ascending order")

    @property
    def tally(self) -> Tally:
        if not isinstance(getattr(self, "values", None), np.ndarray):
            raise CaosError(
                f"{type(self).__name__} must call super().__init__(values, arms), "
                "and leave self.values as that sets it"
            )
        return tally_of(self.arms, tuple(self.values.tolist()))

    @abstractmethod
    def sample_laws(self, seeds: Seeds) -> Floats:
        """One instance for each seed, as `[episodes, arms, values]` probabilities."""

    @abstractmethod
    def reward_odds(self, pulls: Ints, totals: Floats) -> Floats:
        """`[states, arms, values]`: the chance of each value at an arm's next pull."""

    def sample(self, seeds: Seeds) -> Floats:
        return self.deal(seeds)[0]

    def deal(self, seeds: Seeds) -> tuple[Floats, Floats]:
        laws = np.ascontiguousarray(self.sample_laws(seeds), np.float64)
        if laws.shape != (len(seeds), self.arms, len(self.values)):
            raise CaosError(f"the prior must sample [episodes, arms, values], not {laws.shape}")
        return posterior.means_and_tails(laws, self.values)

    def posterior_means(self, pulls: Ints, totals: Floats) -> Floats:
        means: Floats = (self.reward_odds(pulls, totals) * self.values).sum(axis=2)
        return means


class CategoricalPrior(InstancePrior, DiscretePrior):
    """One of `instances` is the truth. Each gives every arm a probability for every value."""

    def __init__(
        self, values: ArrayLike, instances: ArrayLike, weights: ArrayLike | None = None
    ) -> None:
        given = _values(values)
        #: As given, but in the order of the sorted values. `instance_laws` holds them normalised.
        self.instances = _laws(instances, len(given)).take(given.argsort(), axis=2)
        DiscretePrior.__init__(self, np.sort(given), self.instances.shape[1])
        laws = self.instances / self.instances.sum(axis=2, keepdims=True)
        means, _ = posterior.means_and_tails(laws, self.values)
        with np.errstate(divide="ignore"):
            InstancePrior.__init__(self, means, laws, np.log(laws), weights)

    def sample_laws(self, seeds: Seeds) -> Floats:
        laws: Floats = self.instance_laws.take(self._drawn(seeds), axis=0)
        return laws

    def reward_odds(self, pulls: Ints, totals: Floats) -> Floats:
        laws = self.instance_laws
        weights = self.posterior_weights(pulls, totals)
        odds = posterior.mixture_means(weights, laws.reshape(len(laws), -1))
        return odds.reshape(len(pulls), *laws.shape[1:])

    @property
    def best_arms(self) -> Ints:
        # These means are sums, so that equal ones can differ by a rounding error.
        means, rounding = self.instance_means, 1e-14 * np.abs(self.values).max()
        best: Ints = np.argmax(means >= means.max(axis=1, keepdims=True) - rounding, axis=1)
        return best


class DirichletPrior(DiscretePrior):
    """Independent arms, each with a Dirichlet prior of its own over its law."""

    def __init__(self, values: ArrayLike, alpha: ArrayLike) -> None:
        given = _values(values)
        rows = _table("alpha", alpha, len(given))
        for arm, row in enumerate(rows):
            positive(f"alpha[{arm}]", row, MAX_ALPHA)
        super().__init__(np.sort(given), len(rows))
        #: `[arms, values]`, in the order of the sorted values.
        self.alpha: Floats = rows.take(given.argsort(), axis=1)
        #: The prior is worth this many pulls of each arm, whose rewards had this sum.
        self.prior_pulls: Floats = self.alpha.sum(axis=1)
        self.prior_sums: Floats = (self.alpha * self.values).sum(axis=1)
        self._below = self.alpha.cumsum(axis=1)[:, :-1]

    def sample_laws(self, seeds: Seeds) -> Floats:
        from scipy.special import betaincinv

        uniforms = chance.instance_uniforms(seeds, self._below.size).reshape(-1, *self._below.shape)
        shares = np.asarray(betaincinv(self.alpha[:, 1:], self._below, uniforms), np.float64)
        return posterior.broken_sticks(shares)

    def posterior_alpha(self, pulls: Ints, totals: Floats) -> Floats:
        """`[states, arms, values]`: the parameters of each arm's posterior."""
        return self.alpha + self.tally.counts(pulls, totals)

    def reward_odds(self, pulls: Ints, totals: Floats) -> Floats:
        return self.posterior_alpha(pulls, totals) / (self.prior_pulls + pulls)[..., None]

    def posterior_means(self, pulls: Ints, totals: Floats) -> Floats:
        sums = self.tally.sums(pulls, totals)
        return posterior.conjugate_means(pulls, sums, self.prior_pulls, self.prior_sums)

    def best_arm_odds(self, pulls: Ints, totals: Floats) -> Floats:
        from caos_env.priors.dirichlet_means import dirichlet_best

        return dirichlet_best(self.posterior_alpha(pulls, totals), self.values)

    def best_mean(self) -> float:
        from caos_env.priors.dirichlet_means import dirichlet_highest

        return float(dirichlet_highest(self.alpha[None], self.values)[0])


PRIORS.register("categorical", CategoricalPrior)
PRIORS.register("dirichlet", DirichletPrior)


def _values(given: object) -> Floats:
    count = len(inputs.listed("values", given))
    if count > MAX_VALUES:
        raise TooLargeError(f"values has {count:,} entries; the limit is {MAX_VALUES}")
    if count < 2:
        raise CaosError(f"values needs at least 2 rewards, and has {count}")
    values = inputs.numbers("values", given) + 0.0  # A receipt would tell -0.0 from 0.0.
    for i, value in enumerate(values):
        if abs(value) > MAX_REWARD:
            raise CaosError(
                f"values[{i}] must be within -{MAX_REWARD:g}..{MAX_REWARD:g}, not {value:g}; "
                "give the rewards in a larger unit"
            )
        if value in values[:i]:
            raise CaosError(f"values lists {value:g} twice")
        if np.float32(value) in values[:i].astype(np.float32):
            raise CaosError(
                f"values[{i}] is too near an earlier value for single-precision observations "
                "to tell them apart"
            )
    return values


def _table(key: str, given: object, values: int) -> Floats:
    """`[arms, values]` finite numbers."""
    rows = inputs.listed(key, given)
    if len(rows) < 2:
        raise CaosError(f"{key} needs a row for each of at least 2 arms, and has {len(rows)}")
    arm_count(len(rows))
    for arm, row in enumerate(rows):
        if (length := len(inputs.listed(f"{key}[{arm}]", row))) != values:
            raise CaosError(
                f"{key}[{arm}] has {length} numbers; it needs one for each of the {values} values"
            )
    return inputs.rows(key, rows)


def _laws(given: object, values: int) -> Floats:
    """`[instances, arms, values]` probabilities."""
    instances = inputs.listed("instances", given)
    if not instances:
        raise CaosError("instances is empty; it needs a table of probabilities for each instance")
    arms = len(_table("instances[0]", instances[0], values))
    if len(instances) * arms * (values - 1) > MAX_INSTANCE_MEANS:
        most = MAX_INSTANCE_MEANS // (arms * (values - 1))
        raise TooLargeError(
            f"there may be at most {most:,} instances of {arms} arms and {values} values"
        )
    laws = np.empty((len(instances), arms, values))
    for i, instance in enumerate(instances):
        if (length := len(inputs.listed(f"instances[{i}]", instance))) != arms:
            raise CaosError(
                f"instances is ragged: instance {i} has {length} arms, instance 0 has {arms}"
            )
        laws[i] = _table(f"instances[{i}]", instance, values)
    for i, arm, value in np.argwhere((laws < 0) | (laws > 1 + _SUM_TOLERANCE)):
        raise CaosError(
            f"instances[{i}][{arm}][{value}] is {laws[i, arm, value]:g}; "
            "a probability must be within 0..1"
        )
    for i, arm in np.argwhere(np.abs(laws.sum(axis=2) - 1) > _SUM_TOLERANCE):
        raise CaosError(
            f"the probabilities in instances[{i}][{arm}] sum to {laws[i, arm].sum():.9g}, not to 1"
        )
    return laws
