"""What a transcript proves."""

import itertools
from dataclasses import MISSING, asdict, dataclass, field, fields, replace
from typing import Any

from caos_agents import files
from caos_agents.files import PathLike
from caos_agents.game import Game
from caos_agents.support import parsing
from caos_agents.transcripts import keys, record, seals
from caos_agents.transcripts.departures import Departure, departures
from caos_agents.transcripts.replay import Replay
from caos_agents.transcripts.seals import BadLineError, Line
from caos_env import PRIORS, CaosError, History, Settings, TooLargeError
from caos_env.chance import checked_seed
from caos_env.receipts import KEY_BYTES, Notary
from caos_env.support import inputs

_HEADER = {"type", "version", "episode", "public_key", "seed", "game"}
_UNPINNED = (
    "Only self-consistency was shown: the key came from the file itself, and anyone can sign a "
    "transcript with a key of their own. Give --key, a public key that you trust, to know who "
    "signed it."
)
_TOO_LARGE = "the game is too large to plan (CAOS_MEMORY_LIMIT sets the planner's memory, in GB)"
_UNSIGNED = (
    "The game has signed = false, so receipts bear no signatures and the agents could check "
    "nothing. The record itself is sealed."
)


@dataclass(frozen=True)
class Verification:
    """The outcome of `verify`. It is true if the transcript passed."""

    ok: bool
    #: Whether the caller gave the key. If not, `ok` means only that the file agrees with itself.
    pinned: bool
    #: The first bad line, counted from 1, and what is wrong with it.
    line: int | None = None
    problem: str | None = None
    # The rest is filled in only for a transcript that passed.
    public_key: str | None = None
    episode: str | None = None
    game: dict[str, Any] = field(default_factory=dict)
    #: The number of signed receipts that were checked.
    receipts: int = 0
    #: The number of false messages, which only a game with forgery can have.
    lies: int = 0
    #: Whether the mechanism was replayed to the end. If not, `departures` may lack some.
    replayed: bool = False
    #: Each agent's first departure from the mechanism, earliest first.
    departures: tuple[Departure, ...] = ()
    notes: tuple[str, ...] = ()
    #: How often a message was sent to an agent and didn't arrive. None in a game without loss.
    lost: int | None = None

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        """What `caos verify --json` prints."""
        plain = {each.name: getattr(self, each.name) for each in fields(self)}
        if self.lost is None:
            del plain["lost"]
        return plain | {"departures": list(map(asdict, self.departures)), "notes": [*self.notes]}


def verify(
    path: PathLike, *, key: bytes | PathLike | None = None, replay: bool = True
) -> Verification:
    """Check a transcript against a trusted public `key`: its bytes, its hex digits or its file.

    A bad transcript is a result, not an error. `CaosError` means that the check couldn't be made.
    Without `replay`, departures are not looked for, which saves planning the game.
    """
    trusted = None if key is None else keys.public_key(key)
    data = files.read_bytes(path, record.MAX_FILE_BYTES)
    try:
        result, history = _check(data, trusted)
    except BadLineError as bad:
        return Verification(False, trusted is not None, bad.number, str(bad))
    return _with_departures(result, history) if replay else result


def _check(data: bytes, trusted: bytes | None) -> tuple[Verification, History]:
    try:
        unchecked = seals.split(parsing.decode(data))
    except CaosError as error:
        raise BadLineError(1, str(error)) from None
    first = next(unchecked, None)
    if first is None:
        raise BadLineError(1, "the file is empty")
    signer = _signer(first, trusted)
    lines = seals.unseal(itertools.chain([first], unchecked), signer)
    header = next(lines)
    history = _opening(header)
    replay = Replay(history, header, lines, signer)
    replay.run()
    result = Verification(
        ok=True,
        pinned=trusted is not None,
        public_key=signer.hex(),
        episode=replay.episode,
        game=header.fields["game"],
        receipts=replay.signatures,
        lies=replay.lies,
        lost=_count_lost(history) if history.settings.loss else None,
        notes=(_UNPINNED,) * (trusted is None) + (_UNSIGNED,) * (not history.settings.signed),
    )
    return result, history


def _count_lost(history: History) -> int:
    """A bundled relay is one message with its tell."""
    sent = (message for round in history.rounds for message in round.messages)
    return sum(len(each.lost) for each in sent if each.phase in history.settings.phases)


def _signer(header: Line, trusted: bytes | None) -> bytes:
    """The public key that the header names, provided that it is the trusted one."""
    if header.fields.get("type") != record.FORMAT:
        raise header.fault("this is not the first line of a caos transcript")
    if (version := header.fields.get("version")) not in range(1, record.VERSION + 1):
        known = f"this caos reads versions 1 to {record.VERSION}"
        raise header.fault(f"its version is {inputs.quoted(version)}, and {known}")
    signer = header.hex("public_key", KEY_BYTES)
    if trusted is not None and trusted != signer:
        if Notary(trusted).public_key == signer:
            raise CaosError("that key is the private one; keep it secret, and give the public key")
        raise header.fault(f"it names the key {signer.hex()}, not the one that you trust")
    return signer


def _opening(header: Line) -> History:
    """The episode before its first move. It needs the prior, but no team and no mechanism."""
    game = header.fields.get("game")
    if header.fields.keys() != _HEADER or not isinstance(game, dict):
        raise header.fault(f"a header has just these fields: {', '.join(sorted(_HEADER))}")
    if isinstance(game.get("prior"), dict) and isinstance(kind := game["prior"].get("kind"), str):
        try:
            PRIORS.find(kind)
        except CaosError as error:
            raise CaosError(f"can't check the transcript without its prior: {error}") from error
    names = [each.name for each in fields(Settings) if each.name in game or each.default is MISSING]
    given: dict[str, Any] = {name: game.get(name) for name in names}
    try:
        history = History(Settings(**given), checked_seed(header.fields["seed"]))
    except CaosError as error:
        raise header.fault(str(error)) from None
    if header.fields["version"] < (due := record.version_of(history.settings)):
        raise header.fault(f"its game has frictions, which take version {due} of the format")
    return history


def _with_departures(result: Verification, history: History) -> Verification:
    found: list[Departure] = []
    try:
        # `extend` keeps what was found before the planner gave up.
        found.extend(departures(history, Game.from_dict(result.game).compliant))
    except CaosError as error:
        cause = _TOO_LARGE if isinstance(error, TooLargeError) else error
        note = f"The record was checked, but not who followed the mechanism: {cause}."
        return replace(result, departures=tuple(found), notes=(*result.notes, note))
    return replace(result, departures=tuple(found), replayed=True)
