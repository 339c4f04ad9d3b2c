"""The policy: a prompt for each view, a reply for each prompt, and a move for each reply."""

import threading
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from caos_agents.admission import Metered, name_of
from caos_agents.contract import InexactError
from caos_agents.files import PathLike
from caos_agents.gamefile import GameLike, game_from
from caos_agents.scripted import Memory
from caos_agents.text.prompts import DRAW_STEPS, TEMPLATE, WORDING, Prompter
from caos_agents.text.reading import Choice, Reader
from caos_agents.text.replies import Question, Replies
from caos_env import CaosError, Move, Phase, View
from caos_env.arrays import Floats
from caos_env.support import inputs

_COUNTING = threading.Lock()


def text_policy(
    model: Callable[[Any], Any] | None,
    game: GameLike = None,
    *,
    history: bool = False,
    mechanism: bool = False,
    draw: bool = False,
    template: str = TEMPLATE,
    samples: bool = False,
    batch: int | None = None,
    replies: PathLike | None = None,
    max_calls: int | None = None,
    name: str | None = None,
) -> "TextPolicy":
    """A policy that asks `model`, a function from a prompt to a reply, for each of her moves.

    The prompt holds the rules, the prior and what she knows now. It can also hold her whole
    `history`, the game's `mechanism` and the public `draw`. A `template` arranges those parts.

    Each distinct prompt is sent once, unless the model `samples`: it is then asked at every step,
    and only simulated. With `batch`, it takes a list of up to so many prompts and returns a list.
    It is never sent more than `max_calls` prompts. Replies are kept in the file `replies`, and one
    that is there is not asked for again, so `model` may be None to check a result.
    """
    if not (callable(model) or (model is None and replies is not None)):
        raise CaosError(
            f"model must be a function from a prompt to a reply, not {inputs.quoted(model)}; "
            "it may be None only with a file of replies"
        )
    shown = {"history": history, "mechanism": mechanism, "draw": draw}
    shown = {key: inputs.truth(key, value) for key, value in shown.items()}
    prompter, samples = (
        Prompter(game_from(game), template, **shown),
        inputs.truth("samples", samples),
    )
    kept = Replies(
        model,
        path=replies,
        name=name,
        batch=None if batch is None else inputs.whole("batch", batch, 1, 2**62),
        max_calls=_checked_calls(max_calls),
    )
    return TextPolicy(prompter, kept, samples)


def _checked_calls(max_calls: object) -> int | None:
    return None if max_calls is None else inputs.whole("max_calls", max_calls, 0, 2**62)


class TextPolicy(Metered):
    """What `text_policy` returns. A reply with no clear move is played as a masked action is."""

    def __init__(self, prompter: Prompter, replies: Replies, samples: bool) -> None:
        super().__init__(prompter.settings)
        self._prompter, self._replies, self._samples = prompter, replies, samples
        self.__name__ = self.label = replies.name or name_of(replies.model or "text")
        self.why_inexact = f"the model {self.label} samples its replies" * samples
        #: The move in each reply that has been used, or None where it had no clear one.
        self._choices: dict[tuple[int, Question], Choice | None] = {}

    @property
    def calls(self) -> int:
        """How many prompts the model has been sent."""
        return self._replies.calls

    @property
    def max_calls(self) -> int | None:
        """The most that it may be sent. Raise it to carry on with the replies so far."""
        return self._replies.max_calls

    @max_calls.setter
    def max_calls(self, most: int | None) -> None:
        self._replies.max_calls = _checked_calls(most)

    @property
    def exchanges(self) -> list[tuple[str, str, bool]]:
        """Each prompt that has been used, its reply, and whether that held a clear move."""
        return [
            (question.prompt, self._replies.kept[question], choice is not None)
            for (_, question), choice in list(self._choices.items())
        ]

    def calls_for(self, job: Callable[["TextPolicy"], object]) -> int:
        """About how many more prompts `job(policy)` would send. The model is not called.

        That depends on how it plays, so the job is run with two stand-ins who tell everyone, one
        of whom keeps to an arm while the other wanders. The larger count is returned.
        """
        return max(self._calls_if(job, wanders) for wanders in (False, True))

    def notes_in(self, seat: int) -> list[str]:
        """What is to be said beside her figures."""
        used = list(self._choices.values())
        unclear, wording = used.count(None), f"wording {WORDING}"
        if self._prompter.template != TEMPLATE:
            wording += " in a template of your own"
        wording += ", and samples its replies" * self._samples
        return [
            f"{self.label} was prompted with {wording}. {unclear:,} of its {len(used):,} replies "
            f"({100 * unclear / max(len(used), 1):.3g}%) had no clear move, and were played as "
            "masked actions."
        ]

    def start(self, seat: int, episodes: int) -> Memory:
        return self._prompter.start(episodes)

    def act(self, view: View, memory: Memory) -> Move:
        if self._samples and view.widths is not None:
            raise InexactError(self.why_inexact)
        self._prompter.remember(view, memory)
        if view.settings.agents == 1 and view.phase > Phase.ACT:
            return Move()
        prompts, which = self._prompter.prompts(view, memory)
        questions = list(map(Question, prompts))
        if self._samples:  # Her coin names the occasion, so that a run that resumes finds it again.
            coins = zip(which.tolist(), view.coins.tolist(), strict=True)
            questions = [Question(prompts[number], coin) for number, coin in coins]
            which = np.arange(view.episodes)
        choices = self._read(view, questions)
        if view.widths is None:
            with _COUNTING:
                unclear = np.array([each is None for each in choices])[which]
                self.counts[view.seat] += unclear.sum(), view.episodes
        recipients = np.zeros((len(choices), view.settings.agents), np.bool_)
        for row, each in zip(recipients, choices, strict=True):
            row[list(each.recipients if each else ())] = True
        numbers = np.array([each.number if each else 0 for each in choices], np.int32)
        return Move(numbers[which], recipients[which])

    def cuts(self, view: View, memory: Memory) -> Floats:
        steps = np.arange(1, DRAW_STEPS if self._prompter.draw else 1) / DRAW_STEPS
        return np.tile(steps, (view.episodes, 1))

    def _read(self, view: View, questions: list[Question]) -> list[Choice | None]:
        keys = [(view.seat, each) for each in questions]
        reader = Reader(view.settings, view.seat, view.phase)
        new = [key for key in keys if key not in self._choices]
        self._replies.fetch([question for _, question in new])
        for key in new:
            self._choices[key] = reader.read(self._replies.kept[key[1]])
        return [self._choices[key] for key in keys]

    def _calls_if(self, job: Callable[["TextPolicy"], object], wanders: bool) -> int:
        def stand_in(prompt: str) -> str:
            arm = zlib.crc32(prompt.encode()) % self.made_for.arms if wanders else 0
            return f'{{"arm": {arm}, "to": "everyone", "alarm": false}}'

        replies = Replies(stand_in, name=f"a stand-in for {self.label}")
        replies.kept = dict(self._replies.kept)
        job(TextPolicy(self._prompter, replies, self._samples))
        return replies.calls
