"""An episode as the lines of a transcript."""

from collections.abc import Callable, Iterator

from caos_agents import files
from caos_agents.files import PathLike
from caos_agents.game import Game
from caos_agents.transcripts.seals import Fields, seal
from caos_env import CaosError, History, Phase, Receipt, Settings, TooLargeError
from caos_env.history import Fact, Message, Round
from caos_env.receipts import Ledger, Notary

FORMAT = "caos-transcript"
#: The latest. Version 2 added frictions, and only a game that has some is written in it.
VERSION = 2
MAX_FILE_BYTES = 256_000_000
_LEAST_BYTES_A_PULL = 400


def save_transcript(
    path: PathLike, game: Game, history: History | Ledger, *, key: bytes | None = None
) -> bytes:
    """Write a finished episode, and return the public key that verifies it.

    A `History` is signed with the private `key`, or with a fresh one. A PettingZoo environment's
    `ledger` is signed with that environment's key, so it holds the very receipts that it gave out.
    """
    if isinstance(history, Ledger) and key is not None:
        raise CaosError("a ledger has its environment's key; give key= to the environment")
    ledger = history if isinstance(history, Ledger) else Ledger(history, Notary(key))
    _check_episode(game.settings, ledger.history)
    lines, size = [], 0
    for line in seal(_episode(game, ledger), ledger.notary):
        size += len(line)
        _check_size(size)
        lines.append(line)
    files.write_atomically(path, "".join(lines))
    return ledger.notary.public_key


def step_lines(
    settings: Settings, round: Round, phase: Phase, receipt: Callable[[Fact], Receipt]
) -> list[Fields]:
    """The lines of one step that has been played. Silence has no line."""
    lines: list[Fields] = []
    if phase is settings.phases[0]:
        lines.append({"type": "draw", "round": round.number, "draw": round.draw})
    if phase is Phase.REPORT:
        lines.append({"type": "report", "round": round.number, "alarms": list(round.alarms)})
    if phase is Phase.ACT:
        for agent in range(settings.agents):
            receipts = [_receipt(receipt(fact)) for fact in round.truths(agent)]
            lines.append(
                {"type": "act", "round": round.number, "agent": agent, "receipts": receipts}
            )
    sent = delivered_in(settings, phase)
    messages = (each for each in round.messages if each.phase in sent)
    return lines + [_message(settings, round, each, receipt) for each in messages]


def version_of(settings: Settings) -> int:
    """The oldest version of the format that can hold an episode of this game."""
    return 2 if settings.frictions else 1


def delivered_in(settings: Settings, phase: Phase) -> tuple[Phase, ...]:
    """The kinds of message that a step delivers."""
    if phase is Phase.TELL and settings.relay == "bundled":
        return Phase.TELL, Phase.RELAY
    return (phase,) if phase > Phase.ACT else ()


def _episode(game: Game, ledger: Ledger) -> Iterator[Fields]:
    yield {
        "type": FORMAT,
        "version": version_of(game.settings),
        "episode": ledger.episode,
        "public_key": ledger.notary.public_key.hex(),
        "seed": str(ledger.history.seed),  # As text, since many JSON tools round 64-bit numbers.
        "game": game.to_dict(defaults=True),
    }
    for round in ledger.history.rounds:
        for phase in game.settings.phases:
            yield from step_lines(game.settings, round, phase, ledger.receipt)
    yield {"type": "end"}


def _message(
    settings: Settings, round: Round, message: Message, receipt: Callable[[Fact], Receipt]
) -> Fields:
    line = {
        "type": message.phase.name.lower(),
        "round": round.number,
        "agent": message.sender,
        "to": list(message.recipients),
    }
    if settings.loss:
        line["lost"] = list(message.lost)
    if message.phase is Phase.TELL and settings.tell_cost:
        line["cost"] = round.costs[message.sender]
    if message.phase is Phase.RELAY:
        # Each of these receipts stands in a tell line, and copies would swamp a large team's file.
        return line | {"of": [fact.agent for fact in message.facts]}
    return line | {"receipt": _receipt(receipt(message.facts[0])), "rejected": message.rejected}


def _receipt(receipt: Receipt) -> Fields:
    fields = vars(receipt) | {"signature": receipt.signature.hex()}
    return {name: value for name, value in fields.items() if value is not None}


def _check_episode(settings: Settings, history: History) -> None:
    if history.settings != settings:
        played, given = history.settings.to_dict(), settings.to_dict()
        keys = ", ".join(key for key in given | played if played.get(key) != given.get(key))
        raise CaosError(f"the episode was played in another game: they differ in {keys}")
    steps = settings.horizon * len(settings.phases)
    if len(history.moves) != steps:
        raise CaosError(f"the episode is not over: {len(history.moves)} of {steps} steps played")
    _check_size(settings.agents * settings.horizon * _LEAST_BYTES_A_PULL)


def _check_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise TooLargeError(f"the transcript would be over the limit of {MAX_FILE_BYTES:,} bytes")
