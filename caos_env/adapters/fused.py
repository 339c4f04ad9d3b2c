"""A whole step, from actions to observations, in one compiled call.

For a single episode the calls into compiled code cost far more than the work. This strings the same
kernels together that `VectorEnv` would otherwise call one by one.
"""

from typing import Any, NamedTuple

import numpy as np

from caos_env.adapters.actions import Actions, DiscreteActions, decode_discrete
from caos_env.adapters.observations import fill
from caos_env.arrays import Array, Bools, Floats, Floats32, Ints, Seeds
from caos_env.batch import Batch
from caos_env.chance import draw_rewards, public_draws
from caos_env.priors.discrete import DirichletPrior
from caos_env.priors.kinds import BetaPrior, InstancePrior, Prior
from caos_env.priors.posterior import conjugate_means, instance_weights, mixture_means
from caos_env.priors.tally import are_coins, reward_sums
from caos_env.rules import State, play
from caos_env.settings import Phase
from caos_env.support.errors import CaosError
from caos_env.support.jit import compiled
from caos_env.support.startup import Kernel, inner

_Tables = tuple[Floats, Floats, Floats, Floats, Floats, Floats]
#: The mask, the phase and the next, the posterior's tables, the horizon, `signed` and `bundled`.
_OfPhase = tuple[Array, int, int, _Tables, int, bool, bool]
#: A plain 0 would compile the callees again, for that very value.
_ZERO: Any = np.int64(0)
#: In place of a phase: play nothing, and only observe.
_LOOK = -1
_OUT_OF_RANGE = -1


class Sheet(NamedTuple):
    """The actions of a step, and room for all that it works out. It can be used again."""

    actions: Ints
    choices: Ints
    recipients: Bools
    masked: Bools
    rewards: Floats
    observations: Floats32


class FusedStep:
    """The step of a frictionless game with discrete actions and a built-in, noiseless prior."""

    def __init__(self, actions: DiscreteActions, tables: _Tables, size: int) -> None:
        self._actions, self._size = actions, size
        settings, first = actions.settings, actions.settings.phases[0]
        of_game = tables, settings.horizon, settings.signed, settings.relay == "bundled"
        #: For each phase, the arguments of `_step` that are the same in every round.
        self._fixed = {
            phase: (actions.masks[phase], int(phase), int(following), *of_game)
            for phase, following in settings.phase_after.items()
        }
        self._opening = (actions.masks[first], _LOOK, int(first), *of_game)

    @classmethod
    def of(cls, actions: Actions, size: int) -> "FusedStep | None":
        """None where the game is of another kind."""
        tables = _tables(actions.settings.prior)
        if not tables or actions.settings.frictions or not isinstance(actions, DiscreteActions):
            return None
        return cls(actions, tables, size)

    def sheet(self, actions: Ints) -> Sheet:
        """A new sheet for checked `[episodes, agents]` actions."""
        shape = _, agents = actions.shape
        return Sheet(
            actions,
            choices=np.empty(shape, np.int32),
            recipients=np.empty((*shape, agents), np.bool_),
            masked=np.empty(shape, np.bool_),
            rewards=np.empty(shape),
            observations=np.empty((*shape, self._size), np.float32),
        )

    def open(self, batch: Batch, sheet: Sheet) -> None:
        """Write the observations of a batch that has just begun."""
        arguments = batch.state, batch.seeds, batch.tails, batch.round, self._opening, sheet
        _KERNEL.run(arguments, small=batch.episodes == 1)

    def play(self, batch: Batch, sheet: Sheet) -> int:
        """Play the sheet's actions, and fill in the rest. Returns how many were masked out."""
        given = batch.state, batch.seeds, batch.tails, batch.round, self._fixed[batch.phase], sheet
        code = _KERNEL.code
        masked: int = code(*given) if code else _KERNEL.run(given, small=batch.episodes == 1)
        if masked == _OUT_OF_RANGE:
            raise CaosError(f"an action is outside {self._actions.space()}")
        batch.tick()
        return masked


def _tables(prior: Prior) -> _Tables | None:
    """What the posterior kernels need, with the other family's arrays left empty."""
    update: Any = None if prior.noise else type(prior).posterior_means
    none = np.empty(0)
    unlisted = none, np.empty((0, 0, 0)), np.empty((0, 0))
    if isinstance(prior, InstancePrior) and update is InstancePrior.posterior_means:
        if type(prior).posterior_weights is not InstancePrior.posterior_weights:
            return None
        tables = prior.log_weights, prior.log_odds, prior.instance_means, none, none
    elif isinstance(prior, BetaPrior) and update is BetaPrior.posterior_means:
        tables = *unlisted, prior.alpha + prior.beta, prior.alpha
    elif isinstance(prior, DirichletPrior) and update is DirichletPrior.posterior_means:
        tables = *unlisted, prior.prior_pulls, prior.prior_sums
    else:
        return None
    a, b, c, d, e = (np.array(table, np.float64, order="C") for table in tables)
    return a, b, c, d, e, prior.tally.values.copy()


# Without reference counts its thirty arrays are taken in twice as fast, but it can't allocate.
@compiled(_nrt=False)
def _step(
    state: State, seeds: Seeds, tails: Floats, round: int, fixed: _OfPhase, sheet: Sheet
) -> int:
    mask, phase, following, tables, horizon, signed, bundled = fixed
    actions, choices, recipients, masked, rewards, flat = sheet
    count, values = 0, tables[-1]
    if phase != _LOOK:
        count = decode_discrete(
            actions, mask, phase, _ZERO, state.pulls.shape[2], choices, recipients, masked
        )
        if count == _OUT_OF_RANGE:
            return count
        _clear(rewards)
        if phase == Phase.ACT.value:
            draw_rewards(rewards, seeds, round, tails, choices, values, 0.0)
        play(state, phase, choices, recipients, recipients, rewards, values, signed, bundled)
    _clear(flat)
    _observe(flat, state, seeds, round + (following < phase), following, horizon, tables)
    return count


@inner()
def _clear(array: Array) -> None:
    for cell in range(array.size):  # This becomes a memset, and `array.fill` doesn't.
        array.flat[np.uint64(cell)] = 0


@inner(_nrt=True)
def _observe(
    flat: Floats32,
    state: State,
    seeds: Seeds,
    round: int,
    phase: int,
    horizon: int,
    tables: _Tables,
) -> None:
    episodes, agents, arms = state.pulls.shape
    log_weights, log_odds, instances, prior_pulls, prior_sums, values = tables
    pulls = state.pulls.reshape(episodes * agents, arms)
    totals = state.totals.reshape(episodes * agents, state.totals.shape[2])
    if len(instances):
        expected = mixture_means(instance_weights(pulls, totals, log_weights, log_odds), instances)
    else:
        sums = totals if are_coins(values) else reward_sums(pulls, totals, values)
        expected = conjugate_means(pulls, sums, prior_pulls, prior_sums)
    fill(flat, state, _ZERO, _ZERO, round, phase, horizon, public_draws(seeds, round), expected)


_KERNEL = Kernel(_step, "import caos_env as c; c.VectorEnv(c.Settings(), episodes=2).reset()")
