"""Priors over bandit instances."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from caos_env import chance
from caos_env.arrays import Bools, Floats, Ints, Seeds
from caos_env.priors import posterior
from caos_env.priors.tally import COIN, Tally, tally_of
from caos_env.support import inputs
from caos_env.support.errors import CaosError, TooLargeError
from caos_env.support.registry import Registry

MAX_ARMS = 1_000
MAX_INSTANCE_MEANS = 1_000_000
DEFAULT_ARMS = 3
#: Stands for the endless pulls that a known arm's prior is worth, and keeps products finite.
_COUNTLESS = 2.0**200


class Prior(ABC):
    """A law over instances, and Bayes' rule for it.

    Evidence comes as two arrays with a row for each state: `pulls`, the number of known rewards of
    each arm, and `totals`, their sum. Under a `DiscretePrior` the totals count each value instead.
    """

    arms: int
    #: The standard deviation of a Gaussian reward, or 0 for Bernoulli rewards.
    noise: float = 0.0

    @abstractmethod
    def sample(self, seeds: Seeds) -> Floats:
        """One instance for each seed, as `[episodes, arms]` means. Row `e` uses `seeds[e]` only."""

    @abstractmethod
    def posterior_means(self, pulls: Ints, totals: Floats) -> Floats:
        """Each arm's expected reward, given the evidence."""

    @abstractmethod
    def best_mean(self) -> float:
        """The expected mean of the best arm, against which regret is measured."""

    def best_arm_odds(self, pulls: Ints, totals: Floats) -> Floats:
        """Each arm's posterior probability of being the best. Only `thompson` asks."""
        raise CaosError(f"Thompson sampling needs {type(self).__name__} to define best_arm_odds")

    @property
    def tally(self) -> Tally:
        """The values that an arm can pay, and how they are counted."""
        return tally_of(self.arms, COIN)

    @property
    def reward_range(self) -> tuple[float, float]:
        """The lowest and the highest reward that a pull can pay."""
        low, high = (-math.inf, math.inf) if self.noise else self.tally.values[[0, -1]]
        return float(low), float(high)

    def reward_odds(self, pulls: Ints, totals: Floats) -> Floats:
        """`[states, arms, values]`: the chance of each value at an arm's next pull."""
        return _coin_laws(self.posterior_means(pulls, totals))

    def sample_laws(self, seeds: Seeds) -> Floats:
        """The instances of `sample`, as `[episodes, arms, values]` probabilities."""
        return _coin_laws(self.sample(seeds))

    def deal(self, seeds: Seeds) -> tuple[Floats, Floats]:
        """The instances of `sample`: their means, and the tails from which rewards are drawn.

        The tails are laid out as totals are. Each is the chance that its arm pays at least its
        value, which for a coin is the mean.
        """
        means = np.ascontiguousarray(self.sample(seeds), np.float64)
        if means.shape != (len(seeds), self.arms):
            raise CaosError(f"the prior must sample [episodes, arms], not {means.shape}")
        return means, means

    def fields(self) -> dict[str, Any]:
        """The constructor's arguments, as plain data for a game file."""
        names = inspect.signature(type(self)).parameters
        if missing := [name for name in names if not hasattr(self, name)]:
            raise CaosError(f"{type(self).__name__} must keep {missing[0]} as an attribute")
        return {name: np.asarray(getattr(self, name)).tolist() for name in names}

    def to_dict(self) -> dict[str, Any]:
        """The `[prior]` table of a game file."""
        return {"kind": PRIORS.name_of(type(self)), **self.fields()}

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.fields() == other.fields()

    def __hash__(self) -> int:
        return hash((type(self), self.arms))

    def __repr__(self) -> str:
        fields = ", ".join(f"{key}={inputs.quoted(each)}" for key, each in self.fields().items())
        return f"{type(self).__name__}({fields})"


class BetaPrior(Prior):
    """Independent Bernoulli arms, each with a Beta prior of its own."""

    def __init__(self, alpha: ArrayLike, beta: ArrayLike) -> None:
        self.alpha, self.beta = positive("alpha", alpha), positive("beta", beta)
        if len(self.alpha) != len(self.beta):
            raise CaosError(
                f"alpha has {len(self.alpha)} entries and beta has {len(self.beta)}; "
                "each needs one per arm"
            )
        self.arms = arm_count(len(self.alpha))

    def sample(self, seeds: Seeds) -> Floats:
        from scipy.special import betaincinv

        uniforms = chance.instance_uniforms(seeds, self.arms)
        return np.asarray(betaincinv(self.alpha, self.beta, uniforms), np.float64)

    def posterior_means(self, pulls: Ints, totals: Floats) -> Floats:
        return posterior.conjugate_means(pulls, totals, self.alpha + self.beta, self.alpha)

    def best_arm_odds(self, pulls: Ints, totals: Floats) -> Floats:
        from caos_env.priors.quadrature import beta_best

        return beta_best(self.alpha + totals, self.beta + (pulls - totals))

    def best_mean(self) -> float:
        from caos_env.priors.quadrature import beta_best

        # E[mean, where its arm is best] = E[mean] * P(the arm is best after one more success).
        one_success = np.eye(self.arms)
        odds = beta_best(self.alpha + one_success, self.beta + 0 * one_success)
        return float(odds.diagonal() @ (self.alpha / (self.alpha + self.beta)))


class UniformPrior(BetaPrior):
    """Independent Bernoulli arms whose means are uniform on 0..1."""

    def __init__(self, arms: int = DEFAULT_ARMS) -> None:
        ones = np.ones(arm_count(arms))
        super().__init__(ones, ones)

    def sample(self, seeds: Seeds) -> Floats:
        return chance.instance_uniforms(seeds, self.arms)

    def best_mean(self) -> float:
        return self.arms / (self.arms + 1)


class InstancePrior(Prior):
    """One of a list of instances is the truth, so the arms are correlated."""

    def __init__(
        self, means: Floats, laws: Floats, log_laws: Floats, weights: ArrayLike | None
    ) -> None:
        #: `[instances, arms]` and `[instances, arms, values]`.
        self.instance_means, self.instance_laws = means, laws
        self.arms = means.shape[1]
        #: As given. `probabilities` holds them normalised.
        self.weights = _weights(weights, len(means))
        scaled = self.weights / self.weights.max()
        self.probabilities: Floats = scaled / scaled.sum()
        with np.errstate(divide="ignore"):
            self.log_weights: Floats = np.log(self.probabilities)
        self.log_odds: Floats = np.maximum(log_laws, posterior.LOG_IMPOSSIBLE)
        self._cumulative = np.cumsum(scaled) / np.cumsum(scaled)[-1]

    @property
    def best_arms(self) -> Ints:
        """Each instance's best arm, or the lowest of them."""
        best: Ints = np.argmax(self.instance_means, axis=1)
        return best

    def posterior_weights(self, pulls: Ints, totals: Floats) -> Floats:
        """The probability of each instance, given the evidence: `[states, instances]`."""
        if totals.shape != (len(pulls), self.arms * (self.log_odds.shape[2] - 1)):
            raise CaosError(f"totals must be [states, {self.tally.columns}], not {totals.shape}")
        return posterior.instance_weights(pulls, totals, self.log_weights, self.log_odds)

    def posterior_means(self, pulls: Ints, totals: Floats) -> Floats:
        return posterior.mixture_means(self.posterior_weights(pulls, totals), self.instance_means)

    def best_arm_odds(self, pulls: Ints, totals: Floats) -> Floats:
        is_best = self.best_arms[:, None] == np.arange(self.arms)
        return posterior.mixture_means(self.posterior_weights(pulls, totals), is_best * 1.0)

    def best_mean(self) -> float:
        return float(self.probabilities @ self.instance_means.max(axis=1))

    def _drawn(self, seeds: Seeds) -> Ints:
        drawn: Ints = self._cumulative.searchsorted(chance.instance_uniforms(seeds, 1)[:, 0])
        return drawn


class FinitePrior(InstancePrior):
    """One row of `instances` is the truth, so the Bernoulli arms are correlated."""

    def __init__(self, instances: ArrayLike, weights: ArrayLike | None = None) -> None:
        self.instances = means = _instances(instances)
        with np.errstate(divide="ignore"):
            log_laws = np.stack([np.log1p(-means), np.log(means)], axis=-1)
        super().__init__(means, _coin_laws(means), log_laws, weights)

    def sample(self, seeds: Seeds) -> Floats:
        means: Floats = self.instances.take(self._drawn(seeds), axis=0)
        return means


class NeedlePrior(FinitePrior):
    """One arm, chosen uniformly, pays `high`, and the rest pay `low`."""

    def __init__(self, arms: int = DEFAULT_ARMS, high: float = 0.9, low: float = 0.1) -> None:
        self.high, self.low = inputs.number("high", high), inputs.number("low", low)
        for key, mean in (("high", self.high), ("low", self.low)):
            if not 0 <= mean <= 1:
                raise CaosError(f"{key} is a mean, and must be within 0..1, not {mean}")
        if self.high < self.low:
            raise CaosError(f"high ({self.high}) must not be below low ({self.low})")
        super().__init__(np.where(np.eye(arm_count(arms), dtype=bool), self.high, self.low))


class GaussianPrior(Prior):
    """Independent Gaussian arms with known `noise`, whose means are Normal(`mean`, `std`).

    `mean` and `std` are each one number for all the arms, or a list with one for each.
    """

    def __init__(
        self,
        arms: int | None = None,
        mean: ArrayLike = 0.0,
        std: ArrayLike = 1.0,
        noise: float = 1.0,
    ) -> None:
        #: As given. `arm_means` and `arm_stds` have one for each arm.
        self.mean = _one_or_each("mean", mean, _gaussian_mean)
        self.std = _one_or_each("std", std, _gaussian_std)
        self.noise = _within("noise", noise, 1e-6, 1e6)
        self.arms = _agreed_arms(arms, mean=self.mean, std=self.std)
        self.arm_means: Floats = np.full(self.arms, self.mean)
        self.arm_stds: Floats = np.full(self.arms, self.std)
        #: The arms whose mean is known from the start. Their rewards are noisy all the same.
        self.known: Bools = self.arm_stds == 0
        #: The prior is worth this many pulls of each arm.
        self.prior_pulls: Floats = np.array(
            [(self.noise / std) ** 2 if std else _COUNTLESS for std in self.arm_stds.tolist()]
        )

    def sample(self, seeds: Seeds) -> Floats:
        from scipy.special import ndtri

        return self.arm_means + self.arm_stds * ndtri(chance.instance_uniforms(seeds, self.arms))

    def posterior_means(self, pulls: Ints, totals: Floats) -> Floats:
        prior_sums = self.prior_pulls * self.arm_means
        means = posterior.conjugate_means(pulls, totals, self.prior_pulls, prior_sums)
        return np.where(self.known, self.arm_means, means) if self.known.any() else means

    def posterior_stds(self, pulls: Ints) -> Floats:
        """The standard deviation of each arm's mean, given the evidence."""
        return np.where(self.known, 0.0, self.noise / np.sqrt(self.prior_pulls + pulls))

    def best_arm_odds(self, pulls: Ints, totals: Floats) -> Floats:
        from caos_env.priors.quadrature import normal_best

        return normal_best(self.posterior_means(pulls, totals), self.posterior_stds(pulls))

    def best_mean(self) -> float:
        from caos_env.priors.quadrature import normal_highest

        return normal_highest(self.arm_means, self.arm_stds)


PRIORS: Registry[Prior] = Registry("prior", Prior)
PRIORS.register("uniform", UniformPrior)
PRIORS.register("beta", BetaPrior)
PRIORS.register("finite", FinitePrior)
PRIORS.register("needle", NeedlePrior)
PRIORS.register("gaussian", GaussianPrior, "normal")

PriorLike = str | Mapping[str, Any] | Prior | type[Prior]


def make_prior(prior: PriorLike, arms: int | None = None) -> Prior:
    """A prior from its name, its `[prior]` table or its class. `arms` must agree with it."""
    arms = None if arms is None else arm_count(arms)
    if not isinstance(prior, Prior):
        prior = _build(prior if isinstance(prior, Mapping) else {"kind": prior}, arms)
    if arms not in (None, prior.arms):
        raise CaosError(f"arms is {arms}, but the prior has {prior.arms} arms")
    arm_count(prior.arms)
    return prior


def prior_fields(table: Mapping[str, Any]) -> tuple[type[Prior], dict[str, Any]]:
    """The class that a `[prior]` table names, and its other keys, respelled."""
    kinds = [value for key, value in table.items() if inputs.spelling(str(key)) == "kind"]
    if not kinds:
        raise CaosError(f"the prior needs a kind: one of {', '.join(PRIORS)}")
    kind = PRIORS.find(kinds[0])
    known = ["kind", "arms", *inspect.signature(kind).parameters]
    fields = inputs.table(f"{PRIORS.name_of(kind)} prior key", table, known)
    del fields["kind"]
    return kind, fields


def _build(given: Mapping[str, Any], arms: int | None) -> Prior:
    kind, fields = prior_fields(given)
    name, takes = PRIORS.name_of(kind), inspect.signature(kind).parameters
    arms = fields.pop("arms", arms)
    if arms is not None and "arms" in takes:
        fields["arms"] = arm_count(arms)
    needed = [key for key, each in takes.items() if each.default is each.empty]
    if missing := [key for key in needed if key not in fields]:
        raise CaosError(f"the {name} prior needs {' and '.join(missing)}, in its [prior] table")
    return make_prior(kind(**fields), arms)


def _coin_laws(means: Floats) -> Floats:
    return np.stack([1 - means, means], axis=-1)


def arm_count(arms: object) -> int:
    """A number of arms, checked."""
    return inputs.whole("arms", arms, 2, MAX_ARMS)


def _within(key: str, value: object, low: float, high: float) -> float:
    number = inputs.number(key, value)
    if not low <= number <= high:
        raise CaosError(f"{key} must be within {low:g}..{high:g}, not {number:g}")
    return number


def _gaussian_mean(key: str, value: object) -> float:
    return _within(key, value, -1e6, 1e6)


def _gaussian_std(key: str, value: object) -> float:
    std = inputs.number(key, value)
    if std and not 1e-6 <= std <= 1e6:
        raise CaosError(f"{key} must be within 1e-06..1e+06, or 0 for a known arm, not {std:g}")
    return abs(std)  # -0.0 passes the test.


def _one_or_each(key: str, given: object, read: Callable[[str, object], float]) -> float | Floats:
    """One number for all the arms, or a list with one for each."""
    if not inputs.is_list(given):
        return read(key, given)
    items = inputs.listed(key, given)
    if len(items) > MAX_ARMS:
        raise TooLargeError(f"{key} has {len(items):,} entries; the limit is {MAX_ARMS:,} arms")
    return np.array([read(f"{key}[{arm}]", each) for arm, each in enumerate(items)])


def _agreed_arms(arms: int | None, **fields: float | Floats) -> int:
    """The number of arms, on which `arms` and every field that is a list must agree."""
    lengths = {key: np.size(each) for key, each in fields.items() if np.ndim(each)}
    count = max(lengths.values(), default=DEFAULT_ARMS) if arms is None else arm_count(arms)
    for key, length in lengths.items():
        if length != count or length < 2:
            raise CaosError(
                f"{key} lists {length} for {max(count, 2)} arms; give one number for all the arms, "
                "or a list with one for each"
            )
    return count


def positive(key: str, values: object, most: float = 1e9) -> Floats:
    """A list of the parameters of Beta or Dirichlet laws."""
    clean = inputs.numbers(key, values)
    if len(clean) > MAX_ARMS:
        raise TooLargeError(f"{key} has {len(clean):,} entries; the limit is {MAX_ARMS:,} arms")
    for i, value in enumerate(clean):
        if value <= 0:
            raise CaosError(f"{key}[{i}] must be positive, not {value:g}")
        _within(f"{key}[{i}]", value, 1e-12, most)
    return clean


def _instances(given: object) -> Floats:
    rows = inputs.listed("instances", given)
    if not rows:
        raise CaosError("instances is empty; it needs a row of means for each instance")
    arms = arm_count(len(inputs.listed("instances[0]", rows[0])))
    if len(rows) * arms > MAX_INSTANCE_MEANS:
        raise TooLargeError(f"instances may hold at most {MAX_INSTANCE_MEANS:,} means")
    means = inputs.rows("instances", rows)
    for i, arm in np.argwhere((means < 0) | (means > 1)):
        raise CaosError(f"instances[{i}][{arm}] is {means[i, arm]}; a mean must be within 0..1")
    return means


def _weights(given: object, instances: int) -> Floats:
    weights = np.ones(instances) if given is None else inputs.numbers("weights", given)
    if len(weights) != instances:
        raise CaosError(f"there are {len(weights)} weights for {instances} instances")
    if weights.min() < 0:
        raise CaosError(f"weights[{weights.argmin()}] is negative: {weights.min():g}")
    if not weights.any():
        raise CaosError("weights are all zero; at least one instance must be possible")
    return weights
