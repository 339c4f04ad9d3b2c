"""Batches of states: taking rows, breaking ties, and packing them into keys for a `Memo`."""

import numpy as np

from caos_agents.planning.planner import Plan, Pool
from caos_env.arrays import Array, Bools, Floats, Ints
from caos_env.settings import Settings
from caos_env.support.errors import CaosError
from caos_env.support.jit import compiled

#: Each column of the totals shares one 32-bit word of a key with its arm's pulls.
MAX_PULLS = 2**15 - 1
_AGENTS_A_WORD = 31


def opening(settings: Settings, memory_size: int, episodes: int = 1) -> Pool:
    """The one state of round 1, in so many episodes."""
    everyone = np.ones((episodes, settings.agents), bool)
    memory = np.zeros((episodes, memory_size), np.int32)
    return Pool(1, *settings.tally.blank(episodes), everyone, memory)


def evidence(pulls: Ints, totals: Floats) -> tuple[Ints, Floats]:
    """The same counts, in the layout and types that the kernels are compiled for."""
    return _as(pulls, np.int32), _as(totals, np.float64)


def take(pool: Pool, rows: Ints) -> Pool:
    """These rows of a pool."""
    fields: tuple[Array, ...] = pool[1:]
    return Pool(pool.round, *(field.take(rows, axis=0) for field in fields))


def take_both(pool: Pool, plan: Plan, marked: Bools) -> tuple[Pool, Plan]:
    """The marked rows of a pool and of its plan."""
    rows = np.flatnonzero(marked)
    return take(pool, rows), Plan(*(field.take(rows, axis=0) for field in plan))


@compiled
def row_max(values: Floats) -> Floats:
    """`values.max(axis=1)`, which NumPy is slow at when rows are short."""
    top = values[:, 0].copy()
    for e in range(len(values)):
        for column in range(1, values.shape[1]):
            top[e] = max(top[e], values[e, column])
    return top


@compiled
def lowest_argmax(values: Floats, tie: float) -> Ints:
    """Each row's arg-max, with values within `tie` of it going to the lowest column."""
    best, top = np.empty(len(values), np.int32), row_max(values)
    for e in range(len(values)):
        for column in range(values.shape[1] - 1, -1, -1):
            if values[e, column] >= top[e] - tie:
                best[e] = column
    return best


def pack_counts(pulls: Ints, totals: Floats) -> Ints:
    """A key for each row of evidence."""
    nothing = len(pulls), 0
    return pack(Pool(0, pulls, totals, np.empty(nothing, bool), np.empty(nothing, np.int32)))


@compiled
def rename_arms(keys: Ints, arms: int, cancel: bool) -> Ints:
    """Sort the coins within each key. To `cancel`, first keep only each one's lead on the last."""
    for e in range(len(keys)):
        if cancel:
            least = MAX_PULLS
            for arm in range(arms):
                keys[e, arm] = 2 * (keys[e, arm] & 0xFFFF) - (keys[e, arm] >> 16)
                least = min(least, keys[e, arm])
            for arm in range(arms):
                keys[e, arm] = (keys[e, arm] - least) * 0x10001
        for arm in range(1, arms):
            word, place = keys[e, arm], arm
            while place and keys[e, place - 1] < word:
                keys[e, place] = keys[e, place - 1]
                place -= 1
            keys[e, place] = word
    return keys


def unpack_counts(keys: Ints, arms: int) -> tuple[Ints, Floats]:
    """The pulls and totals that `pack_counts` was given."""
    return keys[:, :: keys.shape[1] // arms] >> 16, (keys & 0xFFFF).astype(np.float64)


def pack(pool: Pool) -> Ints:
    """A key for each row of a pool: a word for each total, then the memory, then the coalition."""
    pulls, totals = evidence(pool.pulls, pool.totals)
    coalition, memory = _as(pool.coalition, np.bool_), _as(pool.memory, np.int32)
    if not len(pulls) == len(totals) == len(coalition) == len(memory):
        raise CaosError("pulls, totals, coalition and memory must have one row for each episode")
    if totals.shape[1] % pulls.shape[1] or not totals.shape[1]:
        raise CaosError("totals must have as many columns for one arm as for another")
    words = totals.shape[1] + memory.shape[1] + -(-coalition.shape[1] // _AGENTS_A_WORD)
    keys = np.zeros((len(pulls), words), np.int32)
    if not _pack(pulls, totals, coalition, memory, keys):
        raise CaosError(f"exact planning needs whole counts, 0 <= totals <= pulls <= {MAX_PULLS:,}")
    return keys


def unpack(round: int, keys: Ints, like: Pool) -> Pool:
    """The pool that `pack` was given, which had as many columns as `like`."""
    words, agents = like.totals.shape[1], np.arange(like.coalition.shape[1], dtype=np.int32)
    end = words + like.memory.shape[1]
    bits = keys.take(end + agents // _AGENTS_A_WORD, axis=1) >> agents % _AGENTS_A_WORD
    counts = unpack_counts(keys[:, :words], like.pulls.shape[1])
    return Pool(round, *counts, bits & 1 == 1, keys[:, words:end].copy())


def _as(array: Array, dtype: type) -> Array:
    """One layout and one type, so that a kernel is compiled once."""
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.writeable else array.copy()


@compiled
def _pack(pulls: Ints, totals: Floats, coalition: Bools, memory: Ints, keys: Ints) -> bool:
    words, end = totals.shape[1], totals.shape[1] + memory.shape[1]
    valid, steps = True, words // pulls.shape[1]
    for column in range(words):
        arm = np.uint64(column // steps)
        for e in range(len(keys)):
            n, paid = pulls[e, arm], np.int32(totals[e, column])
            valid &= (paid == totals[e, column]) & (paid >= 0) & (paid <= n) & (n <= MAX_PULLS)
            keys[e, column] = n << 16 | paid
    for cell in range(memory.shape[1]):
        for e in range(len(keys)):
            keys[e, np.uint64(words + cell)] = memory[e, cell]
    for agent in range(coalition.shape[1]):
        word, bit = np.uint64(end + agent // _AGENTS_A_WORD), agent % _AGENTS_A_WORD
        for e in range(len(keys)):
            keys[e, word] |= int(coalition[e, agent]) << bit
    return valid
