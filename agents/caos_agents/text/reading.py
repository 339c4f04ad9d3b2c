"""The move in a reply, as models write them. A reply is only ever matched, never run.

What is marked as the answer wins: a field of a JSON object, or the words after "Answer:". Prose is
read clause by clause. A wrong guess would be scored as her own mistake, so doubt means no move.
"""

import json
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple

from caos_env import TRUTH, CaosError, Phase, Settings, false_claim

#: Of a longer reply, only the end is read.
_MOST_CHARACTERS = 32_000
_NUMBER = r"(?<![\w.-])\d{1,4}(?!\w|\.\d)"
_SPELLED = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
_LABELS = "answer", "move", "action", "decision", "choice"
_KEYS = {Phase.REPORT: ("alarm",), Phase.ACT: ("arm", "pull")}
_MESSAGE_KEYS = "to", "recipients", "agents", "show", "tell", "relay"

_LABEL = re.compile(rf"\b(?:{'|'.join(_LABELS)}) ?(?::|=|is\b:?)|<answer>|\\boxed")
_CLAUSE_END = re.compile(
    r"[\n;!()<]|\.(?!\d)|(?<=\?)| - |\b(?:so|therefore|thus|hence|but)\b"
    r"|(?=\b(?:because|since|as(?! agent)|which|rather than|instead of|over)\b)|(?<=,) (?=not\b)"
)
_DOUBT = re.compile(
    r"\?|n't\b|^(?:because|since|as(?! agent)|which|rather|instead of|over)\b|\b(?:not|never|cannot"
    r"|avoid|or|if|unless|whether|either|could|might|may|maybe|next round|later|last round)\b"
)
_VERB = re.compile(
    r"\b(?:pull|choose|pick|select|try|play|take|recommend|explore|exploit|(?:go|stick) with|show"
    r"|tell|share|send|relay|reveal|keep|stay|remain|raise|sound|switch to|(?:am|i'm) \w+ing|go for"
    r"|use|say|prefer|best (?:arm|option)(?: to \w+)? is)\b|^(?:pulling|choosing)(?= arm \d+$)"
)
_RESOLVE = re.compile(r"\b(?:i|i'll|i'm|i'd|let's|finally|actually)\b")
_PRAISE = re.compile(rf"^[a-z' ]*?(arm {_NUMBER}) (?:is|seems|looks) (?:the |my )?(?:best|optimal)")
_NOBODY = (
    r"(?:\bnot|n't) \w+(?: \w+){0,4} any(?:one|body|thing)|nobody|no[ -]one|none|silen(?:t|ce)"
    r"|nothing|quiet|to myself|private|secret"
)
_EVERYONE = r"every(?:one|body)(?: else)?|(?:all|both)(?: (?:the )?(?:other )?agents| others|$)"
_AGENTS = rf"agents? {_NUMBER}(?:(?:,| and| &|, and)? (?:agent )?{_NUMBER})*"
_MENTION = re.compile(
    rf"(?P<nobody>{_NOBODY})\b|\b(?P<some>{_AGENTS})"
    rf"|\b(?P<everyone>{_EVERYONE})(?:,? except (?:for )?(?P<but>{_AGENTS}))?"
)
_QUIET = r"no alarm|quiet|silen(?:t|ce)|(?:not|n't) (?:\w+ )?(?:the |an )?alarm"
_CLAIM = re.compile(
    rf",? ?\b(?:and )?claim(?:ing)?\b[a-z ,:]{{,40}}?(?:arm ({_NUMBER}))"
    r"(?:[a-z ,:]{,40}?(?:reward|paid|got)[a-z :=]{,40}?(-?\d+(?:\.\d+)?))?"
)


class Choice(NamedTuple):
    """One move: an alarm (0 or 1), an arm or a claim, and who gets the message."""

    number: int
    recipients: frozenset[int] = frozenset()


class Reader:
    """Reads the replies of one seat in one phase."""

    def __init__(self, settings: Settings, seat: int, phase: Phase) -> None:
        self._settings, self._phase = settings, phase
        self._others = frozenset(range(settings.agents)) - {seat}

    def read(self, reply: str) -> Choice | None:
        """The move, or None if there is no clear one that the rules allow."""
        text = re.split(r"</think(?:ing)?>", reply[-_MOST_CHARACTERS:].lower())[-1]
        if re.search(r"<think(?:ing)?>", text):  # It was cut off in mid-thought.
            return None
        text, marked = self._marked(text)
        if marked:  # What follows "arm 1," is her reason, unless it is more arms.
            text = re.sub(r"^\s*(arm \d+)[,:] (?!arm|and|or|\d)", r"\1\n", text)
        clauses = [each for part in _CLAUSE_END.split(text) if (each := part.strip(" ,:"))]
        stated = [(each, moves) for each in clauses if (moves := self._stated(each))]
        if marked and stated and stated[0][0] == clauses[0]:
            stated = stated[:1]
        elif stated and _concludes([clause for clause, _ in stated], clauses[-1]):
            stated = stated[-1:]
        found = {move for _, moves in stated for move in moves}
        return found.pop() if len(found) == 1 else None

    def _marked(self, text: str) -> tuple[str, bool]:
        """What follows the last mark of an answer, or else all of it, and whether there was one."""
        for fields, end in reversed(list(_objects(text))):
            if (value := self._field(fields)) is not None and not _LABEL.search(_plain(text[end:])):
                return _plain(value), True
        *before, last = _LABEL.split(_plain(text))
        return last, bool(before)

    def _field(self, fields: dict[str, Any]) -> str | None:
        """The move that a JSON object holds, in words."""
        fields = {key.removeprefix("final_").removesuffix("_to"): v for key, v in fields.items()}
        keys = [key for key in (*_KEYS.get(self._phase, _MESSAGE_KEYS), *_LABELS) if key in fields]
        if not keys:
            return None
        value = fields[keys[0]]
        if isinstance(value, dict):
            return self._field(value)
        if isinstance(value, list):
            value = ", ".join(map(str, value)) or "nobody"
        return f"{value} claim {fields['claim']}" if fields.get("claim") else str(value).lower()

    def _stated(self, clause: str) -> set[Choice | None]:
        """The moves that a clause says she makes. None stands for one that the rules forbid."""
        lie, clause = _CLAIM.search(clause), _CLAIM.sub("", clause)
        if _DOUBT.search(re.sub(f"{_NOBODY}|{_QUIET}", "", clause)):
            return set()
        verb, praised = _VERB.search(clause), _PRAISE.match(clause)
        said = clause[verb.end() :].strip() if verb else praised[1] if praised else clause
        if self._phase is Phase.ACT:
            return self._arms(said, verb is not None)
        if self._phase is Phase.REPORT:
            return self._alarms(clause, verb is not None)
        said = clause if re.search(_NOBODY, clause) and not re.search(_NOBODY, said) else said
        claim = self._claim(*lie.groups()) if lie else TRUTH
        return {
            None if claim is None or not agents <= self._others else Choice(claim, agents)
            for agents in self._recipients(said, verb is not None)
        }

    def _arms(self, said: str, after_verb: bool) -> set[Choice | None]:
        bare = re.fullmatch(rf"(?:arm )?({_NUMBER})(?: again)?", said)
        arms = bare.groups() if bare else re.findall(rf"\barm ({_NUMBER})", said) * after_verb
        return {Choice(int(arm)) if int(arm) < self._settings.arms else None for arm in arms}

    def _alarms(self, clause: str, has_verb: bool) -> set[Choice | None]:
        match = re.search if has_verb else re.fullmatch
        if match(_QUIET, clause) or clause in ("no", "false", "0"):
            return {Choice(0)}
        return {Choice(1)} if match("alarm", clause) or clause in ("yes", "true", "1") else set()

    def _recipients(self, said: str, after_verb: bool) -> Iterator[frozenset[int]]:
        said = {"yes": "all", "true": "all", "no": "none", "false": "none"}.get(said, said)
        said = re.sub(r"^(?:to )?(?=\d)", "agent ", said).removeprefix("to ").removeprefix("only ")
        if not after_verb and _MENTION.sub("", said).strip(" ,") not in ("", "only"):
            return
        for found in _MENTION.finditer(said):
            named = frozenset(map(int, re.findall(r"\d+", found["some"] or found["but"] or "")))
            named &= self._others | {each for each in named if each >= self._settings.agents}
            if found["everyone"]:
                yield self._others - named
            elif found["nobody"] or named:
                yield named

    def _claim(self, arm: str, reward: str | None) -> int | None:
        settings = self._settings
        if settings.choices(self._phase) == 1 or int(arm) >= settings.arms:
            return None
        if self._phase is Phase.SHOW:
            return int(settings.tally.claim(int(arm), 0))
        try:
            return int(false_claim(int(arm), float((reward or "nan")[:30]), settings.prior))
        except CaosError:
            return None


def _concludes(stating: list[str], ending: str) -> bool:
    """Whether the last clause that states a move overrules the rest: it resolves, or sums up."""
    *earlier, last = stating
    sums_up = last == ending and not _VERB.search(last) and all(map(_VERB.search, earlier))
    return sums_up or bool(_RESOLVE.search(last))


def _objects(text: str) -> Iterator[tuple[dict[str, Any], int]]:
    """Each outermost JSON object in some text, and where it ends."""
    decoder, end = json.JSONDecoder(), 0
    for start in (found.start() for found in re.finditer(r'\{\s*"', text)):
        if start >= end:
            try:
                fields, end = decoder.raw_decode(text, start)
            except (ValueError, RecursionError):
                continue
            yield fields, end


def _plain(text: str) -> str:
    """Without Markdown, quotes or brackets, and with one spelling for `Arm #1` and `arm_one`."""
    text = unicodedata.normalize("NFKC", text).replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    text = re.sub(r"[\N{EN DASH}\N{EM DASH}]", " - ", text.replace("\N{MINUS SIGN}", "-"))
    text = re.sub(r"(?m)^[ \t]*(?:[-+>]|\d+[.)]) +(?=\S)|\\text\w*|```\w*(?=\n)", "", text)
    text = re.sub(r"\[ *\]", " nobody ", text)
    text = re.sub(r"[*_`~#$\"“”{}\[\]]|(?<!\w)'|'(?!\w)|[^\S\n]", " ", text)
    text = re.sub(" +", " ", text).replace(" ,", ",")
    text = re.sub(r"\b(all|everyone|everybody) but\b", "everyone except", text)
    spelled = "|".join(_SPELLED)
    text = re.sub(rf"\b(arm|agent) ({spelled})\b", lambda m: f"{m[1]} {_SPELLED.index(m[2])}", text)
    return re.sub(r"\b(arm|agents?) ?(?:[:=(] ?|number )?(?=\d)", r"\1 ", text)
