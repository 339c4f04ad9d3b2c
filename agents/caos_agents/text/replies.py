"""A model's replies: each is asked for once, counted, and kept before the next is asked for."""

import json
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from caos_agents import files
from caos_agents.admission import CallsError
from caos_agents.files import PathLike
from caos_agents.support.progress import progress
from caos_env import CaosError
from caos_env.support import inputs

FORMAT, VERSION = "caos-replies", 1
MAX_FILE_BYTES = 2_000_000_000


class OutOfCallsError(CallsError):
    """A reply is needed, and `max_calls` is spent or there is no model."""


class Question(NamedTuple):
    """A prompt and, for a model that samples, the private coin of the step at which it is put."""

    prompt: str
    coin: float | None = None


class Replies:
    """All copies of a policy in one process share one of these, and so one budget."""

    def __init__(
        self,
        model: Callable[[Any], Any] | None,
        *,
        path: PathLike | None = None,
        name: str | None = None,
        batch: int | None = None,
        max_calls: int | None = None,
    ) -> None:
        self.model, self.name, self.calls = model, name, 0
        self.kept: dict[Question, str] = {}
        self._batch, self.max_calls, self._lock = batch, max_calls, threading.Lock()
        self._path = None if path is None else Path(path).expanduser().absolute()
        if self._path:
            self._open(self._path)

    def fetch(self, questions: Iterable[Question]) -> None:
        """See that each has its reply in `kept`."""
        with self._lock:
            missing = [each for each in dict.fromkeys(questions) if each not in self.kept]
            with progress("Asking the model", len(missing)) as advance:
                done = 0
                while done < len(missing):
                    size = min(self._batch or 1, self._calls_left(len(missing) - done))
                    self._ask(missing[done : done + size])
                    done += size
                    advance(size)

    def _calls_left(self, wanted: int) -> int:
        if self.model is None:
            raise OutOfCallsError(
                f"there is no model, and {self._path} lacks a reply that is needed. It answers "
                "only for the game, the options and the job with which it was made"
            )
        left = wanted if self.max_calls is None else min(wanted, self.max_calls - self.calls)
        if left <= 0:
            raise OutOfCallsError(
                f"max_calls = {self.max_calls:,} is spent, and the job needs at least {wanted:,} "
                f"more. {self._whereabouts()}"
            )
        return left

    def _ask(self, questions: list[Question]) -> None:
        assert self.model is not None
        prompts = [each.prompt for each in questions]
        self._append([])  # A reply that couldn't be kept is better not paid for.
        self.calls += len(prompts)
        given: list[object] = []
        try:
            answer = self.model(prompts) if self._batch else [self.model(prompts[0])]
            if inputs.is_list(answer) or isinstance(answer, Iterator):
                given.extend(answer)  # It keeps what a generator gave before it failed.
        except BaseException as error:
            self._keep(questions, given)
            error.add_note(f"This came while the model was being asked. {self._whereabouts()}")
            raise
        if len(given) != len(prompts):
            raise CallsError(
                f"with batch, the model must return a list with a reply for each of the "
                f"{len(prompts)} prompts, not {inputs.quoted(given or answer)}"
            )
        self._keep(questions, given)
        for reply in (each for each in given if not isinstance(each, str)):
            raise CallsError(f"the model must reply with text, not {inputs.quoted(reply)}")

    def _keep(self, questions: list[Question], given: list[object]) -> None:
        texts = {q: str(r) for q, r in zip(questions, given, strict=False) if isinstance(r, str)}
        self.kept |= texts
        self._append([_line(question, reply) for question, reply in texts.items()])

    def _whereabouts(self) -> str:
        if self._path:
            return f"All {len(self.kept):,} replies are in {self._path}: run again to carry on."
        return (
            f"The policy still holds all {len(self.kept):,} replies. Set its max_calls higher, if "
            "need be, and use it again to carry on."
        )

    def _open(self, path: Path) -> None:
        if self.model is not None and not (path.exists() and path.stat().st_size):
            header = {"type": FORMAT, "version": VERSION, "name": self.name}
            files.write_atomically(path, json.dumps(header) + "\n")
        first, *lines = map(_parsed, files.read_bytes(path, MAX_FILE_BYTES).splitlines() or [b""])
        if first.get("type") != FORMAT:
            raise CaosError(f"{files.shown(path)} is not a file of replies")
        if first.get("version") != VERSION:
            raise CaosError(f"{files.shown(path)} is of a later version; upgrade caos to read it")
        if isinstance(theirs := first.get("name"), str):
            if self.name not in (None, theirs):
                raise CaosError(
                    f"{files.shown(path)} holds the replies of {inputs.quoted(theirs)}, not of "
                    f"{inputs.quoted(self.name)}; give each model a file of its own"
                )
            self.name = theirs
        for line in lines:  # One that a kill cut short is passed over, and asked for again.
            match line:
                case {"prompt": str(prompt), "reply": str(reply), "coin": None | float() as coin}:
                    self.kept.setdefault(Question(prompt, coin), reply)

    def _append(self, lines: list[bytes]) -> None:
        if self._path is None:
            return
        try:
            with os.fdopen(os.open(self._path, os.O_RDWR | os.O_APPEND), "r+b") as file:
                file.seek(-1, os.SEEK_END)
                torn = file.read(1) != b"\n"
                file.write(b"\n" * torn + b"".join(lines))
        except OSError as error:
            raise CallsError(f"can't write {files.shown(self._path)}: {error.strerror}") from error

    def __deepcopy__(self, memo: object) -> "Replies":
        return self

    def __getstate__(self) -> dict[str, Any]:
        if self.max_calls is not None:
            raise CaosError("a policy with max_calls can't be pickled: each copy would spend it")
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())


def _line(question: Question, reply: str) -> bytes:
    return json.dumps(question._asdict() | {"reply": reply}).encode() + b"\n"


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        fields = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return fields if isinstance(fields, dict) else {}
