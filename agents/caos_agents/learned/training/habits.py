"""Where a learner explores: the odds of her actions before she knows anything.

Uniform odds would hardly ever send an honest message to everyone, since the sets of recipients and
the lies are so many. These odds depend on the size of the game alone, never on its mechanism.
"""

import numpy as np

from caos_agents.learned.senses import Senses
from caos_env import Phase
from caos_env.arrays import Floats, Ints

#: The shares of messages to everyone and to nobody. Other sets of recipients share the rest.
_EVERYONE, _NOBODY = 0.6, 0.2
_HONEST, _ALARM = 0.6, 0.1


def habits(senses: Senses) -> Floats:
    """A weight for each value of each component of an action, end to end. Arms are all alike."""
    settings = senses.settings
    others, lies = settings.agents - 1, settings.choices(Phase.TELL) - 1
    claims = np.array([_HONEST] + [(1 - _HONEST) / max(lies, 1)] * lies)
    alarm = [_ALARM / (1 - _ALARM)] * settings.reports
    if senses.actions.masks is None:
        sent = _EVERYONE ** (1 / others)
        parts = [[1 - sent, sent] * others, claims if lies else [], [1, *alarm] if alarm else []]
        return np.concatenate([np.ones(settings.arms), *parts])
    sets = np.full(2**others, (1 - _EVERYONE - _NOBODY) / max(2**others - 2, 1))
    sets[0], sets[-1] = _NOBODY, _EVERYONE
    messages = np.outer(claims, sets).ravel()
    # Silence is also the action for no alarm.
    return np.concatenate([np.ones(settings.arms), messages, messages[0] * np.array(alarm)])


def habitual_odds(senses: Senses, phase: Phase) -> Floats:
    """`habits`, as each component's probabilities in one phase."""
    components = senses.components(habits(senses) * senses.masks[phase])
    return np.concatenate([weights / weights.sum() for weights in components])


def habitual_actions(senses: Senses, phase: Phase, count: int, random: np.random.Generator) -> Ints:
    """Actions drawn by habit, as `[count, components]`."""
    components = senses.components(habitual_odds(senses, phase))
    return np.stack([random.choice(len(odds), count, p=odds) for odds in components], axis=1)
