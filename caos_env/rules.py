"""The rules of a round, on a batch of episodes. One function a phase.

The state is nothing but what each agent has seen: `state.field[episode, agent]` is hers, and she is
shown no other row. The instance and the luck are not in it, so rewards and losses arrive as
arguments.
"""

from typing import NamedTuple

import numpy as np

from caos_env.arrays import Array, Bools, Floats, Ints
from caos_env.priors.kinds import Prior
from caos_env.priors.tally import COIN, Tally, entry, tally_of
from caos_env.settings import Phase, Settings
from caos_env.support.jit import compiled
from caos_env.support.startup import inner

#: In place of an arm: nothing was shown, or nothing heard.
NOTHING = -1
#: The claim of an honest message. `false_claim` makes the others.
TRUTH = 0
#: How many agents one whole number holds as its bits.
_WORD = 62


class State(NamedTuple):
    """Arrays of `[episodes, agents, arms or agents]`. `View` says what each field means."""

    pulls: Ints
    totals: Floats
    alarms: Bools
    shown: Ints
    told: Bools
    told_before: Bools
    relayed: Bools
    carried: Ints
    heard: Ints
    rewards: Floats
    vouched: Bools
    forged: Bools
    showed_to: Bools
    told_to: Bools
    relayed_to: Bools


class Moves(NamedTuple):
    """What everyone does in one phase."""

    #: `[episodes, agents]` int32: an alarm (0 or 1), an arm, or a message's claim.
    choices: Ints
    #: `[episodes, sender, recipient]`. What an agent sends to herself is ignored.
    recipients: Bools


def false_claim(arm: Array | int, reward: Array | float, prior: Prior | None = None) -> Ints:
    """The claim "I pulled `arm` and got `reward`". Shown, it names the arm only.

    Give the game's `prior`, unless its arms are Bernoulli or Gaussian: a lie then claims 0 or 1.
    """
    tally = tally_of(1, COIN) if prior is None else prior.tally
    return tally.claim(arm, tally.exact_index(reward))


def initial_state(episodes: int, rows: int, agents: int, tally: Tally) -> State:
    """Nobody knows anything. There is one row for each agent whose knowledge is kept."""
    grid = episodes, rows, agents
    nothing = np.full(grid, NOTHING, np.int16)
    return State(
        *tally.blank(episodes, rows),
        alarms=np.zeros(grid, np.bool_),
        shown=nothing.copy(),
        told=np.zeros(grid, np.bool_),
        told_before=np.zeros(grid, np.bool_),
        relayed=np.zeros(grid, np.bool_),
        carried=np.zeros(grid, np.int16),
        heard=nothing.copy(),
        rewards=np.zeros(grid),
        vouched=np.zeros(grid, np.bool_),
        forged=np.zeros(grid, np.bool_),
        showed_to=np.zeros(grid, np.bool_),
        told_to=np.zeros(grid, np.bool_),
        relayed_to=np.zeros(grid, np.bool_),
    )


def apply(
    settings: Settings,
    state: State,
    phase: Phase,
    moves: Moves,
    rewards: Floats,
    lost: Bools | None = None,
) -> None:
    """Play one phase, in place. `rewards` is read in the act phase only.

    `lost` is `[episodes, sender, recipient]`: which of this phase's messages don't arrive if they
    are sent. A bundled relay is lost with its tell, and an alarm never is.
    """
    reached = moves.recipients if lost is None else moves.recipients & ~lost
    values, bundled = settings.tally.values, settings.relay == "bundled"
    play(state, int(phase), *moves, reached, rewards, values, settings.signed, bundled)


def costs(settings: Settings, phase: Phase, moves: Moves) -> Floats:
    """`[episodes, agents]`: what each pays for her move, whether or not her messages arrive."""
    if phase is not Phase.TELL or not settings.tell_cost:
        return np.zeros(moves.choices.shape)
    sent = moves.recipients
    told: Floats = np.einsum("eij->ei", sent, dtype=float) - sent.diagonal(axis1=1, axis2=2)
    return settings.tell_cost * told


@compiled(_nrt=False)
def play(
    state: State,
    phase: int,
    choices: Ints,
    recipients: Bools,
    reached: Bools,
    rewards: Floats,
    values: Floats,
    signed: bool,
    bundled: bool,
) -> None:
    """`apply`, for compiled code to call. `reached` is the recipients whose messages arrive."""
    if phase == Phase.REPORT.value:
        report(state, choices)
    if phase == Phase.ACT.value:
        act(state, choices, rewards, values)
    if phase == Phase.SHOW.value:
        show(state, choices, recipients, reached, values, signed)
    if phase == Phase.TELL.value:
        tell(state, choices, recipients, reached, values, signed)
    if phase == (Phase.TELL.value if bundled else Phase.RELAY.value):
        relay(state, recipients, reached, values)


@inner()
def report(state: State, alarms: Ints) -> None:
    """Everyone hears every alarm."""
    episodes, agents = alarms.shape
    for e in range(episodes):
        for hearer in range(agents):
            for agent in range(agents):
                state.alarms[e, hearer, agent] = alarms[e, agent]


@inner()
def act(state: State, arms: Ints, rewards: Floats, values: Floats) -> None:
    """Last round's messages are put away, and each agent learns her own reward."""
    clear_messages(state)
    for e in range(arms.shape[0]):
        for agent in range(arms.shape[1]):
            _learn(state, e, agent, agent, arms[e, agent], rewards[e, agent], values)
            state.vouched[e, agent, agent] = True


@compiled(_nrt=False)
def clear_messages(state: State) -> None:
    """Empty every inbox and outbox, keeping only who told whom."""
    for cell in range(state.told.size):
        state.told_before.flat[cell] = state.told.flat[cell]
    for arms in (state.shown, state.heard):
        arms.fill(NOTHING)
    for received in (state.told, state.relayed, state.vouched, state.forged):
        received.fill(False)
    for sent in (state.showed_to, state.told_to, state.relayed_to):
        sent.fill(False)
    state.carried.fill(0)
    state.rewards.fill(0)


@inner()
def show(
    state: State, claims: Ints, recipients: Bools, reached: Bools, values: Floats, signed: bool
) -> None:
    """Deliver arm receipts. A false one fails its check, unless nothing is signed."""
    episodes, agents = claims.shape
    for e in range(episodes):
        for sender in range(agents):
            arm, _ = claimed(state, e, sender, claims[e, sender], values)
            lie = arm != state.heard[e, sender, sender]
            state.shown[e, sender, sender] = arm
            for receiver in range(agents):
                if receiver == sender or not recipients[e, sender, receiver]:
                    continue
                state.showed_to[e, sender, receiver] = True
                state.forged[e, sender, sender] |= lie
                if not reached[e, sender, receiver]:
                    continue
                if lie and signed:
                    state.forged[e, receiver, sender] = True
                else:
                    state.shown[e, receiver, sender] = arm


@inner()
def tell(
    state: State, claims: Ints, recipients: Bools, reached: Bools, values: Floats, signed: bool
) -> None:
    """Deliver reward receipts. A false one fails its check, unless nothing is signed."""
    episodes, agents = claims.shape
    for e in range(episodes):
        for sender in range(agents):
            arm, reward = claimed(state, e, sender, claims[e, sender], values)
            lie = (arm, reward) != claimed(state, e, sender, TRUTH, values)
            for receiver in range(agents):
                if receiver == sender or not recipients[e, sender, receiver]:
                    continue
                state.told_to[e, sender, receiver] = True
                state.forged[e, sender, sender] |= lie
                if not reached[e, sender, receiver]:
                    continue
                if lie and signed:
                    state.forged[e, receiver, sender] = True
                else:
                    state.told[e, receiver, sender] = True
                    state.vouched[e, receiver, sender] = recipients[e, receiver, sender]
                    _learn(state, e, receiver, sender, arm, reward, values)


@inner(_nrt=True)
def relay(state: State, recipients: Bools, reached: Bools, values: Floats) -> None:
    """Deliver relays. One counts as sent even when it carries nothing."""
    episodes, agents, _ = recipients.shape
    sets = np.empty((3, agents, -(-agents // _WORD)), np.int64)
    for e in range(episodes):
        loaded = False
        for sender in range(agents):
            load = 0
            for origin in range(agents):
                load += carries(state, e, sender, origin)
            for receiver in range(agents):
                if receiver != sender and recipients[e, sender, receiver]:
                    state.relayed_to[e, sender, receiver] = True
                    if not reached[e, sender, receiver]:
                        continue
                    state.relayed[e, receiver, sender] = True
                    state.carried[e, receiver, sender] = load - carries(state, e, sender, receiver)
            loaded |= load > 0
        if loaded and not _all_vouched(state, e):
            _unpack(state, e, sets, values)


@inner(forceinline=True)
def _all_vouched(state: State, e: int) -> bool:
    cells, every = state.vouched.shape[1] * state.vouched.shape[2], True
    for cell in range(e * cells, (e + 1) * cells):
        every &= state.vouched.flat[np.uint64(cell)]  # type: ignore[assignment]
    return every


@inner(forceinline=True)
def _unpack(state: State, e: int, sets: Ints, values: Floats) -> None:
    """Each learns what her relays carry. A receipt is vouched for if she told one who relayed it.

    Sets of senders are held as bits, or the work would grow with the cube of the agents.
    """
    _, agents, words = sets.shape
    for agent in range(agents):
        for word in range(words):
            carriers = relayers = told = 0
            for sender in range(word * _WORD, min(agents, (word + 1) * _WORD)):
                carriers = 2 * carriers + carries(state, e, sender, agent)
                relayers = 2 * relayers + state.relayed[e, agent, sender]
                told = 2 * told + state.told_to[e, agent, sender]
            sets[0, agent, word], sets[1, agent, word] = carriers, relayers
            sets[2, agent, word] = told
    for origin in range(agents):
        source = 0  # She sent one receipt, so any carrier's copy will do.
        while source < agents - 1 and not carries(state, e, source, origin):
            source += 1
        arm, reward = state.heard[e, source, origin], state.rewards[e, source, origin]
        for receiver in range(agents):
            if not state.vouched[e, receiver, origin]:
                brought = vouching = 0
                for word in range(words):
                    bearers = sets[0, origin, word] & sets[1, receiver, word]
                    brought |= bearers
                    vouching |= bearers & sets[2, receiver, word]
                state.vouched[e, receiver, origin] = vouching != 0
                if brought:
                    _learn(state, e, receiver, origin, arm, reward, values)


@inner(forceinline=True)
def carries(state: State, e: int, sender: int, origin: int) -> bool:
    """A relay carries the rewards that its sender was told by agents whom she told."""
    carried: bool = state.told[e, sender, origin] & state.told_to[e, sender, origin]
    return carried


@inner(forceinline=True)
def claimed(state: State, e: int, agent: int, claim: int, values: Floats) -> tuple[int, float]:
    """The arm and the reward that a claim asserts."""
    if claim == TRUTH:
        return int(state.heard[e, agent, agent]), float(state.rewards[e, agent, agent])
    return (claim - 1) // len(values), float(values[(claim - 1) % len(values)])


@inner(forceinline=True)
def _learn(
    state: State, e: int, agent: int, origin: int, arm: int, reward: float, values: Floats
) -> None:
    """`agent` now knows `origin`'s reward. A receipt that arrives twice is one observation."""
    if state.heard[e, agent, origin] == NOTHING:
        state.heard[e, agent, origin] = arm
        state.rewards[e, agent, origin] = reward
        state.pulls[e, agent, arm] += 1
        column, amount = entry(values, arm, reward)
        state.totals[e, agent, column] += amount
