"""The model, transcribed with no thought for speed. It shares no code with the solvers."""

import functools
import itertools
import math

TIE = 1e-9


def first_best(values):
    return next(k for k, value in enumerate(values) if value >= max(values) - TIE)


class Literal:
    """`counts` is a (pulls, wins) pair for each arm. `assign` gives [(odds, arms, memory)]."""

    def __init__(self, prior, horizon, assign=None, efficient=False, tell_cost=0):
        self.tell_cost = tell_cost
        self.prior, self.horizon, self.assign, self.efficient = prior, horizon, assign, efficient
        for name in ("means", "solo", "oer", "rho"):
            setattr(self, name, functools.cache(getattr(self, name)))

    def means(self, counts):
        if "instances" not in self.prior:
            arms = zip(self.prior["alpha"], self.prior["beta"], counts, strict=True)
            return [(a + s) / (a + b + n) for a, b, (n, s) in arms]
        rows = self.prior["instances"]
        weights = [
            weight
            * math.prod(p**s * (1 - p) ** (n - s) for p, (n, s) in zip(row, counts, strict=True))
            for weight, row in zip(self.prior["weights"], rows, strict=True)
        ]
        return [
            sum(w * row[arm] for w, row in zip(weights, rows, strict=True)) / sum(weights)
            for arm in range(len(counts))
        ]

    def outcomes(self, counts, arms):
        """Every sequence of rewards, one pull at a time."""
        if not arms:
            yield 1.0, counts
            return
        arm, (n, s) = arms[0], counts[arms[0]]
        mean = self.means(counts)[arm]
        for won, chance in ((0, 1 - mean), (1, mean)):
            if chance > 1e-14:
                after = (*counts[:arm], (n + 1, s + won), *counts[arm + 1 :])
                yield from ((chance * odds, end) for odds, end in self.outcomes(after, arms[1:]))

    def worth(self, round, counts):
        """What each arm is worth to an agent who is alone."""
        return [
            mean
            + sum(odds * self.solo(round + 1, end) for odds, end in self.outcomes(counts, [arm]))
            for arm, mean in enumerate(self.means(counts))
        ]

    def solo(self, round, counts):
        return max(self.worth(round, counts)) if round <= self.horizon else 0.0

    def subsets(self, coalition):
        sizes = [len(coalition)] if self.efficient else range(len(coalition), 0, -1)
        return [each for size in sizes for each in itertools.combinations(coalition, size) if each]

    def rho(self, round, counts, subset, arms, kept):
        cost = self.tell_cost * (len(subset) - 1)
        rho = {i: self.means(counts)[arm] - cost for i, arm in zip(subset, arms, strict=True)}
        for odds, after in self.outcomes(counts, arms):
            for i, later in self.oer(round + 1, after, subset, kept).items():
                rho[i] += odds * later
        return rho

    def decide(self, round, counts, coalition, memory, draw):
        """The members' arms and everyone's value, by agent."""
        alone = dict.fromkeys(coalition, self.solo(round, counts))
        for subset in self.subsets(coalition):
            tickets = self.assign(round, counts, subset, memory)
            ends = itertools.accumulate(odds for odds, *_ in tickets)
            _, arms, kept = tickets[min(sum(end <= draw for end in ends), len(tickets) - 1)]
            rho = self.rho(round, counts, subset, tuple(arms), kept)
            if all(rho[i] > alone[i] + TIE for i in subset):
                return dict(zip(subset, arms, strict=True)), alone | rho
        return {}, alone

    def oer(self, round, counts, coalition, memory):
        values = dict.fromkeys(coalition, 0.0)
        if round > self.horizon:
            return values
        cuts = {0.0, 1.0}
        for subset in self.subsets(coalition):
            tickets = self.assign(round, counts, subset, memory)
            cuts |= set(itertools.accumulate(odds for odds, *_ in tickets[:-1]))
        for low, high in itertools.pairwise(sorted(cuts)):
            for i, value in self.decide(round, counts, coalition, memory, (low + high) / 2)[
                1
            ].items():
                values[i] += (high - low) * value
        return values
