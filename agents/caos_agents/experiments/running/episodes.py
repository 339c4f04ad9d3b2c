"""One episode as plain data: its seed, and every move."""

import base64
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from caos_env import History, Settings
from caos_env.rules import Moves

#: An episode is kept only if it has at most this many possible messages.
_MOST_MESSAGES = 50_000_000


def fits(settings: Settings) -> bool:
    """Whether an episode of this game is small enough to keep."""
    return settings.horizon * len(settings.phases) * settings.agents**2 <= _MOST_MESSAGES


def pack(history: History) -> dict[str, Any]:
    """`choices` is `[steps, agents]`. `recipients` is `[steps, sender, recipient]`, as bits."""
    bits = np.packbits(np.concatenate([moves.recipients for moves in history.moves]))
    return {
        "seed": history.seed,
        "choices": [moves.choices[0].tolist() for moves in history.moves],
        "recipients": base64.b64encode(zlib.compress(bits.tobytes())).decode(),
    }


def unpack(settings: Settings, episode: Mapping[str, Any]) -> History:
    """The inverse of `pack`."""
    choices = np.array(episode["choices"], np.int32)
    bits = np.frombuffer(zlib.decompress(base64.b64decode(episode["recipients"])), np.uint8)
    sent = np.unpackbits(bits, count=choices.size * settings.agents).astype(np.bool_)
    recipients = sent.reshape(*choices.shape, settings.agents)
    history = History(settings, episode["seed"])
    history.moves += [Moves(c[None], r[None]) for c, r in zip(choices, recipients, strict=True)]
    return history
