"""A view as a flat float32 vector, and back."""

import numpy as np
from gymnasium.spaces import Box
from numpy import float32 as f32
from numpy import uint64 as u64

from caos_env import rules
from caos_env.arrays import Array, Floats, Floats32
from caos_env.rules import State
from caos_env.settings import Phase, Settings
from caos_env.support.errors import CaosError
from caos_env.support.jit import compiled
from caos_env.support.startup import inner
from caos_env.view import View

#: Goes up, with the environment's id, when the vector changes. Saved policies record it.
OBSERVATION_VERSION = 0

_COUNTDOWN = 8
_PHASES = len(Phase)
_BY_ARM = ("pulls", "totals", "posterior_means", "arm")
_FLAGS = ("alarms", "told", "told_before", "relayed", "vouched", "forged")
_FLAGS_SENT = ("showed_to", "told_to", "relayed_to")
_BY_AGENT = ("seat", "shown", "same_arm", "heard", "rewards", "carried", *_FLAGS, *_FLAGS_SENT)


class Observations:
    """The flat observation of one game: its space, its named parts, and the conversions."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        widths = {"phase": _PHASES, "round": 1, "draw": 1}
        widths["rounds_left"] = min(settings.horizon, _COUNTDOWN)
        widths |= dict.fromkeys(_BY_ARM, settings.arms) | dict.fromkeys(_BY_AGENT, settings.agents)
        widths["totals"] = settings.tally.columns
        ends = np.cumsum(list(widths.values())).tolist()
        #: Where each named part lies in the vector.
        self.parts = {n: slice(end - widths[n], end) for n, end in zip(widths, ends, strict=True)}
        self.size: int = ends[-1]

    def space(self) -> Box:
        """A new Box that holds every observation."""
        low, high = np.zeros(self.size, np.float32), np.ones(self.size, np.float32)
        high[self.parts["pulls"]] = high[self.parts["totals"]] = self.settings.agents
        least, most = self.settings.prior.reward_range
        for name in ("posterior_means", "rewards"):  # A reward that she lacks reads 0.
            low[self.parts[name]], high[self.parts[name]] = min(least, 0), max(most, 0)
        if self.settings.prior.noise:
            low[self.parts["totals"]], high[self.parts["totals"]] = least, most
        return Box(low, high, dtype=np.float32)

    def encode(self, view: View, spare: int = 0) -> Floats32:
        """One seat's observations, as `[episodes, size]`, with `spare` columns of zeros added."""
        self._check(view._state, view.episodes)
        flat = np.zeros((view.episodes, 1, self.size + spare), np.float32)
        clock = view.round, int(view.phase), self.settings.horizon
        fill(flat, view._state, view._row, view.seat, *clock, view.draws, view.posterior_means)
        return flat[:, 0]

    def encode_all(self, state: State, round: int, phase: Phase, draws: Floats) -> Floats32:
        """Every seat's observations, as `[episodes, agents, size]`."""
        self._check(state, len(draws))
        episodes, agents, arms = state.pulls.shape
        pulls, totals = state.pulls.reshape(-1, arms), state.totals.reshape(episodes * agents, -1)
        means = self.settings.prior.posterior_means(pulls, totals)
        flat = np.zeros((episodes, agents, self.size), np.float32)
        fill(flat, state, 0, 0, round, int(phase), self.settings.horizon, draws, means)
        return flat

    def _check(self, state: State, episodes: int) -> None:
        """`fill` takes the sizes on trust."""
        sizes = len(state.told), state.told.shape[2], state.pulls.shape[2], state.totals.shape[2]
        ours = self.settings
        if sizes != (episodes, ours.agents, ours.arms, ours.tally.columns):
            raise CaosError(
                f"these observations are for {ours.agents} agents and {ours.arms} arms of "
                f"{len(ours.tally.values)} values, and the view is of another game or batch"
            )

    def decode(self, flat: Array) -> View:
        """The view behind one seat's observations of one step, `[episodes, size]` or `[size]`.

        Nothing is lost, but that Gaussian totals come back in single precision.
        """
        settings, flat = self.settings, np.atleast_2d(np.asarray(flat, np.float64))
        if flat.shape[1:] != (self.size,):
            raise CaosError(f"this game's observations have {self.size} numbers, not {flat.shape}")
        part = {name: flat[:, None, where] for name, where in self.parts.items()}
        state = rules.initial_state(len(flat), 1, settings.agents, settings.tally)
        totals = part["totals"] * settings.horizon
        state.totals[:] = totals if settings.prior.noise else np.rint(totals)
        state.pulls[:] = np.rint(part["pulls"] * settings.horizon)
        state.carried[:] = np.rint(part["carried"] * settings.agents)
        for name in ("shown", "heard"):
            getattr(state, name)[:] = np.rint(part[name] * settings.arms) - 1
        for name in ("rewards", *_FLAGS, *_FLAGS_SENT):
            getattr(state, name)[:] = part[name]
        if not settings.tally.coins:
            paid = settings.tally.values[settings.tally.index(state.rewards)]
            state.rewards[:] = np.where(state.heard == rules.NOTHING, 0, paid)
        seat, phase = int(part["seat"][0].argmax()), Phase(int(part["phase"][0].argmax()))
        played = round(part["round"][0].item() * settings.horizon)
        return View(settings, state, seat, played + 1, phase, part["draw"].ravel())


@compiled(_nrt=False)
def fill(
    flat: Floats32,
    state: State,
    first_row: int,
    first_seat: int,
    round: int,
    phase: int,
    horizon: int,
    draws: Floats,
    means: Floats,
) -> None:
    """Fill zeroed `[episodes, seats, size]` vectors, in the order of `Observations.parts`.

    This is the hottest loop in training. Unsigned offsets into flat arrays halve its time.
    """
    episodes, seats, size = flat.shape
    (_, rows, arms), agents = state.pulls.shape, state.told.shape[2]
    countdown = min(horizon, _COUNTDOWN)
    by_arm = _PHASES + 2 + countdown
    columns = state.totals.shape[2]
    after_totals = by_arm + arms + columns
    by_agent = after_totals + 2 * arms
    per_round, per_arm, per_agent = 1 / horizon, f32(1 / arms), f32(1 / agents)
    for e in range(episodes):
        for n in range(seats):
            seat, start, row = first_seat + n, (e * seats + n) * size, e * rows + first_row + n
            flat.flat[u64(start + phase)] = 1
            flat.flat[u64(start + _PHASES)] = (round - 1) * per_round
            flat.flat[u64(start + _PHASES + 1)] = draws[e]
            if round <= horizon:
                flat.flat[u64(start + _PHASES + 2 + min(horizon - round, countdown - 1))] = 1
            own = state.heard.flat[u64(row * agents + seat)]
            for arm in range(arms):
                pulls = state.pulls.flat[u64(row * arms + arm)]
                flat.flat[u64(start + by_arm + arm)] = pulls * per_round
                of_arm = f32(means.flat[u64((e * seats + n) * arms + arm)]), f32(arm == own)
                _scatter(flat, start + after_totals + arm, arms, of_arm)
            for column in range(columns):
                total = state.totals.flat[u64(row * columns + column)]
                flat.flat[u64(start + by_arm + arms + column)] = total * per_round
            for agent in range(agents):
                cell = u64(row * agents + agent)
                shown = state.shown.flat[cell]
                of_agent = (
                    f32(agent == seat),
                    f32(shown + 1) * per_arm,
                    f32((shown == own) & (own != rules.NOTHING)),
                    f32(state.heard.flat[cell] + 1) * per_arm,
                    f32(state.rewards.flat[cell]),
                    f32(state.carried.flat[cell]) * per_agent,
                    f32(state.alarms.flat[cell]),
                    f32(state.told.flat[cell]),
                    f32(state.told_before.flat[cell]),
                    f32(state.relayed.flat[cell]),
                    f32(state.vouched.flat[cell]),
                    f32(state.forged.flat[cell]),
                    f32(state.showed_to.flat[cell]),
                    f32(state.told_to.flat[cell]),
                    f32(state.relayed_to.flat[cell]),
                )
                _scatter(flat, start + by_agent + agent, agents, of_agent)


@inner(forceinline=True)
def _scatter(flat: Floats32, start: int, stride: int, values: tuple[np.float32, ...]) -> None:
    for k in range(len(values)):
        flat.flat[u64(start + k * stride)] = values[k]
