"""Where a learner explores: the odds of her actions before she knows anything.

Uniform odds would hardly ever send the advised message, since the sets of recipients and the lies
are so many. These odds depend on the size of the game, her inputs and the kind of start.
"""

import numpy as np

from caos_agents.learned.features.recalling import Recalling
from caos_agents.learned.features.relative import Features
from caos_env import Phase
from caos_env.arrays import Floats

#: The shares of arms and of messages as advised. From scratch, the advised arm is like any other.
_ADVISED = 0.7, 0.6
#: The same where a cheat may take several departures in concert.
_ADVISED_IN_CONCERT = 0.5, 0.4
#: The share of messages that are the opposite of the advice. Other recipients have the rest.
_OPPOSITE_SET = 0.2
_HONEST, _ADVISED_ALARM = 0.6, 0.9


def prior_odds(features: Features, warm: bool) -> Floats:
    """A weight for each value of each component of an action, end to end."""
    settings = features.settings
    advised_arm, advised_set = _ADVISED_IN_CONCERT if isinstance(features, Recalling) else _ADVISED
    arms, others, lies = settings.arms, settings.agents - 1, settings.choices(Phase.TELL) - 1
    slots, solo = np.full(arms, 1 / (arms + 1)), 1 / (arms + 1)
    if warm:
        slots = 1 / np.arange(arms).clip(1)  # The better an arm looks, the sooner it is tried.
        solo = (1 - advised_arm) / slots.sum()
        slots = np.append(advised_arm, slots[1:] * solo)
    claims = np.ones(1 + lies)
    if lies:  # Half of her lies are about the advised arm.
        values = len(settings.tally.values)
        claims[0], claims[1:] = _HONEST, (1 - _HONEST) / 2 / values
        claims[1 + values :] = (1 - _HONEST) / 2 / max(lies - values, 1)
    alarm = [(1 - _ADVISED_ALARM) / _ADVISED_ALARM] * settings.reports
    if features.actions.masks is None:
        kept = advised_set ** (1 / others)
        parts = [[kept, 1 - kept] * others, claims if lies else [], [1, *alarm] if alarm else []]
        return np.concatenate([slots, [solo], *parts])
    sets = np.full(2**others, (1 - advised_set - _OPPOSITE_SET) / max(2**others - 2, 1))
    sets[-1], sets[0] = _OPPOSITE_SET, advised_set
    messages = np.outer(claims, sets).ravel()
    # The advised message is also the action for the advised alarm.
    return np.concatenate([slots, messages, messages[0] * np.array(alarm), [solo]])
