"""Episodes of compliant play with a trembling hand, for a warm start to imitate."""

from typing import NamedTuple

import numpy as np

from caos_agents.learned.recipes import FEWEST_EPISODES, LESSON_STEPS
from caos_agents.learned.seat import Seat, episode_length
from caos_agents.learned.senses import ARM, WITHHELD, Senses
from caos_agents.learned.training.habits import habitual_actions, habitual_odds
from caos_agents.scripted import Memory
from caos_env import Move, Phase, View
from caos_env.arrays import Floats32, Ints
from caos_env.chance import episode_seeds

#: About how often in an episode the hand slips on an arm, and on a message.
_ARM_SLIPS, _MESSAGE_SLIPS = 1.2, 0.3
#: The chance of a slip on a message once she has departed, and has little left to lose.
_RECKLESS = 0.6


class Lessons(NamedTuple):
    """Arrays of `[steps, episodes, ...]`."""

    seen: Floats32
    hints: Floats32
    #: The teacher's action, and the one that was taken, each with a last axis of components.
    taught: Ints
    taken: Ints
    #: The chance that she slipped into habit, and the rewards from this step on.
    slips: Floats32
    returns: Floats32
    #: `[steps, values]`: the odds of each action by habit, which are 0 if it is masked out.
    habits: Floats32


def give_lessons(seat: Seat, seed: int) -> Lessons:
    """Play episodes in a shaped seat. The slips lead to states off the path, as training will."""
    count = max(FEWEST_EPISODES, LESSON_STEPS // episode_length(seat.game.settings))
    seeds, random = episode_seeds(seed, count, "lessons"), np.random.default_rng(seed)
    teacher = Senses(seat.game, "mechanism")
    memory, seen = teacher.start(seat.seat, count), seat.start(seeds)
    steps = []
    while not seat.done:
        view, hints = seat.view, seat.shaping.hints
        advice, taught = _teach(teacher, view, memory)
        slips, odds = _slips(view, memory), habitual_odds(teacher, view.phase).astype(np.float32)
        slipped = (random.random(count) < slips)[:, None]
        taken = np.where(slipped, habitual_actions(teacher, view.phase, count, random), taught)
        actions = taken.reshape(count, *teacher.actions.shape)
        teacher.note(view, memory, advice, teacher.actions.decode(view, actions))
        following, rewards, _ = seat.step(actions)
        steps.append((seen, hints, taught, taken, slips, rewards, odds))
        seen = following
    lessons = Lessons(*map(np.stack, zip(*steps, strict=True)))
    return lessons._replace(returns=lessons.returns[::-1].cumsum(axis=0)[::-1].astype(np.float32))


def _teach(teacher: Senses, view: View, memory: Memory) -> tuple[Move, Ints]:
    """The mechanism's move, and the action to teach: that move, but B once she has departed.

    A scripted agent doesn't check herself, so she would go on following a team that has left her.
    """
    seen, advice = teacher.read(view, memory)
    move = advice
    if view.phase is Phase.ACT:
        gone = memory.departed_before[:, ARM] | memory.departed_before[:, WITHHELD]
        solo = seen[:, teacher.parts["solo_arm"]].argmax(axis=1)
        move = Move.pull(np.where(gone, solo, advice.choice))
    return advice, teacher.actions.encode(view, move).reshape(view.episodes, -1)


def _slips(view: View, memory: Memory) -> Floats32:
    rounds = max(view.settings.horizon, 4)
    if view.phase is Phase.ACT:
        return np.full(view.episodes, _ARM_SLIPS / rounds, np.float32)
    careful = _MESSAGE_SLIPS / (rounds * (len(view.settings.phases) - 1))
    departed = (memory.departed_now | memory.departed_before)[:, [ARM, WITHHELD]].any(axis=1)
    return np.where(departed, _RECKLESS, careful).astype(np.float32)
