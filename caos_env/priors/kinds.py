"""Priors over bandit instances."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from caos_env import chance
from caos_env.arrays import Floats, Ints, Seeds
from caos_env.priors import posterior
from caos_env.support import inputs
from caos_env.support.errors import CaosError, TooLargeError
from caos_env.support.registry import Registry

MAX_ARMS = 1_000
MAX_INSTANCE_MEANS = 1_000_000
DEFAULT_ARMS = 3


class Prior(ABC):
    """A law over instances, and Bayes' rule for it.

    Evidence comes as two arrays of shape `[states, arms]`: `pulls`, the number of known rewards of
    each arm, and `totals`, their sum.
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
        self.alpha, self.beta = _positive("alpha", alpha), _positive("beta", beta)
        if len(self.alpha) != len(self.beta):
            raise CaosError(
                f"alpha has {len(self.alpha)} entries and beta has {len(self.beta)}; "
                "each needs one per arm"
            )
        self.arms = _arm_count(len(self.alpha))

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
        ones = np.ones(_arm_count(arms))
        super().__init__(ones, ones)

    def sample(self, seeds: Seeds) -> Floats:
        return chance.instance_uniforms(seeds, self.arms)

    def best_mean(self) -> float:
        return self.arms / (self.arms + 1)


class FinitePrior(Prior):
    """One row of `instances` is the truth, so the Bernoulli arms are correlated."""

    def __init__(self, instances: ArrayLike, weights: ArrayLike | None = None) -> None:
        self.instances = _instances(instances)
        self.arms = self.instances.shape[1]
        #: As given. `probabilities` holds them normalised.
        self.weights = _weights(weights, len(self.instances))
        scaled = self.weights / self.weights.max()
        self.probabilities: Floats = scaled / scaled.sum()
        with np.errstate(divide="ignore"):
            self.log_weights: Floats = np.log(self.probabilities)
            log_odds = np.stack([np.log1p(-self.instances), np.log(self.instances)], axis=-1)
        self.log_odds: Floats = np.maximum(log_odds, posterior.LOG_IMPOSSIBLE)
        self._cumulative = np.cumsum(scaled) / np.cumsum(scaled)[-1]

    def sample(self, seeds: Seeds) -> Floats:
        rows = self._cumulative.searchsorted(chance.instance_uniforms(seeds, 1)[:, 0])
        means: Floats = self.instances.take(rows, axis=0)
        return means

    def posterior_weights(self, pulls: Ints, totals: Floats) -> Floats:
        """The probability of each instance, given the evidence: `[states, instances]`."""
        return posterior.instance_weights(pulls, totals, self.log_weights, self.log_odds)

    def posterior_means(self, pulls: Ints, totals: Floats) -> Floats:
        return posterior.mixture_means(self.posterior_weights(pulls, totals), self.instances)

    def best_arm_odds(self, pulls: Ints, totals: Floats) -> Floats:
        is_best = self.instances.argmax(axis=1)[:, None] == np.arange(self.arms)
        return posterior.mixture_means(self.posterior_weights(pulls, totals), is_best * 1.0)

    def best_mean(self) -> float:
        return float(self.probabilities @ self.instances.max(axis=1))


class NeedlePrior(FinitePrior):
    """One arm, chosen uniformly, pays `high`, and the rest pay `low`."""

    def __init__(self, arms: int = DEFAULT_ARMS, high: float = 0.9, low: float = 0.1) -> None:
        self.high, self.low = inputs.number("high", high), inputs.number("low", low)
        for key, mean in (("high", self.high), ("low", self.low)):
            if not 0 <= mean <= 1:
                raise CaosError(f"{key} is a mean, and must be within 0..1, not {mean}")
        if self.high < self.low:
            raise CaosError(f"high ({self.high}) must not be below low ({self.low})")
        super().__init__(np.where(np.eye(_arm_count(arms), dtype=bool), self.high, self.low))


class GaussianPrior(Prior):
    """Independent Gaussian arms with known `noise`, whose means are Normal(`mean`, `std`)."""

    def __init__(
        self, arms: int = DEFAULT_ARMS, mean: float = 0.0, std: float = 1.0, noise: float = 1.0
    ) -> None:
        self.arms = _arm_count(arms)
        self.mean = _within("mean", mean, -1e6, 1e6)
        self.std = _within("std", std, 1e-6, 1e6)
        self.noise = _within("noise", noise, 1e-6, 1e6)
        #: The prior is worth this many pulls of each arm.
        self.prior_pulls: Floats = np.full(self.arms, (self.noise / self.std) ** 2)

    def sample(self, seeds: Seeds) -> Floats:
        from scipy.special import ndtri

        return self.mean + self.std * ndtri(chance.instance_uniforms(seeds, self.arms))

    def posterior_means(self, pulls: Ints, totals: Floats) -> Floats:
        return posterior.conjugate_means(
            pulls, totals, self.prior_pulls, self.prior_pulls * self.mean
        )

    def posterior_stds(self, pulls: Ints) -> Floats:
        """The standard deviation of each arm's mean, given the evidence."""
        return self.noise / np.sqrt(self.prior_pulls + pulls)

    def best_arm_odds(self, pulls: Ints, totals: Floats) -> Floats:
        from caos_env.priors.quadrature import normal_best

        return normal_best(self.posterior_means(pulls, totals), self.posterior_stds(pulls))

    def best_mean(self) -> float:
        from scipy.special import ndtr

        z, step = np.linspace(-10, 10, 2001, retstep=True)
        density = self.arms * ndtr(z) ** (self.arms - 1) * np.exp(-z * z / 2) / math.sqrt(math.tau)
        return float(self.mean + self.std * step * (z @ density))


PRIORS: Registry[Prior] = Registry("prior", Prior)
PRIORS.register("uniform", UniformPrior)
PRIORS.register("beta", BetaPrior)
PRIORS.register("finite", FinitePrior)
PRIORS.register("needle", NeedlePrior)
PRIORS.register("gaussian", GaussianPrior, "normal")

PriorLike = str | Mapping[str, Any] | Prior | type[Prior]


def make_prior(prior: PriorLike, arms: int | None = None) -> Prior:
    """A prior from its name, its `[prior]` table or its class. `arms` must agree with it."""
    arms = None if arms is None else _arm_count(arms)
    if not isinstance(prior, Prior):
        prior = _build(prior if isinstance(prior, Mapping) else {"kind": prior}, arms)
    if arms not in (None, prior.arms):
        raise CaosError(f"arms is {arms}, but the prior has {prior.arms} arms")
    _arm_count(prior.arms)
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
        fields["arms"] = _arm_count(arms)
    needed = [key for key, each in takes.items() if each.default is each.empty]
    if missing := [key for key in needed if key not in fields]:
        raise CaosError(f"the {name} prior needs {' and '.join(missing)}, in its [prior] table")
    return make_prior(kind(**fields), arms)


def _arm_count(arms: object) -> int:
    return inputs.whole("arms", arms, 2, MAX_ARMS)


def _within(key: str, value: object, low: float, high: float) -> float:
    number = inputs.number(key, value)
    if not low <= number <= high:
        raise CaosError(f"{key} must be within {low:g}..{high:g}, not {number:g}")
    return number


def _positive(key: str, values: object) -> Floats:
    clean = inputs.numbers(key, values)
    if len(clean) > MAX_ARMS:
        raise TooLargeError(f"{key} has {len(clean):,} entries; the limit is {MAX_ARMS:,} arms")
    for i, value in enumerate(clean):
        if value <= 0:
            raise CaosError(f"{key}[{i}] must be positive, not {value:g}")
        _within(f"{key}[{i}]", value, 1e-12, 1e9)
    return clean


def _instances(given: object) -> Floats:
    rows = inputs.listed("instances", given)
    if not rows:
        raise CaosError("instances is empty; it needs a row of means for each instance")
    arms = _arm_count(len(inputs.listed("instances[0]", rows[0])))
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
