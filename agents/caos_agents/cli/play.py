"""`caos play`."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from caos_agents.cli.audit import Among, MaxWorlds, Together, line_up, reader
from caos_agents.cli.options import Batched, Factored, Flat, Json, Seed, takes_game
from caos_agents.cli.output import print_json, say

if TYPE_CHECKING:
    from caos_agents.audit.explaining.minds import Inside
    from caos_agents.game import Game
    from caos_agents.scripted import Policy
    from caos_env.history import Round

#: For `--deviator`: the best cheat, by a short name or by its probe's.
_BEST = ("best", "best-response", "best-found")


@takes_game
def play(
    game: "Game",
    deviator: Annotated[
        str | None,
        typer.Option(
            metavar="POLICY",
            help="best (the best cheat that an audit's search finds), ride-free, exploit-once, "
            "show-dont-tell, tell-some, leave-early, stay-too-long, liar, module:Class, or a saved "
            "learner.",
        ),
    ] = None,
    seat: Annotated[int | None, typer.Option(help="Where the deviator sits (default 0).")] = None,
    together: Together = None,
    among: Among = None,
    max_worlds: MaxWorlds = None,
    batched: Batched = False,
    flat: Flat = False,
    factored: Factored = None,
    seed: Seed = 0,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the signed transcript.")
    ] = None,
    signing_key: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Sign with this private key (default: a fresh one)."),
    ] = None,
    json: Json = False,
) -> None:
    """One episode, told round by round, with what each agent believes."""
    from caos_agents import transcripts
    from caos_agents.admission import admit_all, notes_of, with_cheat
    from caos_agents.audit.caveats import caveats
    from caos_agents.audit.explaining.minds import inside
    from caos_agents.audit.options import Options, checked_options, deviating_seats
    from caos_agents.contract import checked_profile, notes_on
    from caos_env import CaosError
    from caos_env.support.words import numbered

    read = reader(game, batched, flat, factored)
    if signing_key is not None and save is None:
        raise CaosError("--signing-key signs a transcript, so it needs --save")
    key = None if signing_key is None else transcripts.read_signing_key(signing_key)
    given = {"seat": seat, "together": together, "max_worlds": max_worlds}
    options = checked_options(given | {"among": line_up(among, read)})
    seats, lineup = deviating_seats(game, Options(**options)), admit_all(game, options.get("among"))
    profile, due = lineup, {}
    if deviator is not None:
        profile = with_cheat(game, lineup, seats, _cheat(game, deviator, read, options))
        due = {seat: lineup[seat] for seat in seats}
    episode = inside(game.settings, checked_profile(profile, exact=False), seed, due)
    history = episode.history
    public = save and transcripts.save_transcript(save, game, history, key=key).hex()
    notes = caveats(game) + notes_on(game.planner, *profile) + notes_of(profile)
    if json:
        rounds = [
            _plain(game, round) | {"minds": [mind._asdict() for mind in minds]}
            for round, minds in zip(history.rounds, episode.minds, strict=True)
        ]
        document = {"game": game.to_dict(), "seed": seed, "means": history.means, "rounds": rounds}
        document |= {"payoffs": list(history.payoffs), "public_key": public}
        print_json(document | ({"notes": notes} if notes else {}))
        return
    plays = f"{numbered('Agent', seats)} play{'s' * (len(seats) == 1)} {deviator}."
    say(game.describe(), *[plays] * bool(due), _told(episode))
    say("Payoffs: " + ", ".join(f"{payoff:.4g}" for payoff in history.payoffs))
    if save is not None:
        say(f"Saved {save}. Its public key, for caos verify --key:", str(public))
    say(*notes)


def _cheat(
    game: "Game", name: str, read: Callable[[str], Any], options: dict[str, Any]
) -> "Policy":
    from caos_agents.admission import admit
    from caos_agents.audit import audit
    from caos_env.support import inputs

    if inputs.spelling(name) not in _BEST:
        return admit(game, read(name))
    return audit(game, probes="scripted,exact,bounds", brief=True, **options).best.policy


def _told(episode: "Inside") -> str:
    """The narration. Each round opens with what the agents believe, and ends with any departure."""
    from caos_env import narrate
    from caos_env.support.words import numbered

    settings = episode.history.settings
    lines, *rounds = narrate(episode.history).split("\nRound ")
    for text, minds, deeds in zip(rounds, episode.minds, episode.deeds, strict=True):
        title, doings = text.split("\n", 1)
        alike = defaultdict(list)
        for agent, mind in enumerate(minds):
            alike[str(mind)].append(agent)
        beliefs = [f"  [{numbered('agent', agents)}: {mind}]" for mind, agents in alike.items()]
        departs = [f"  departure: agent {deed.seat} {deed.words(settings)}" for deed in deeds]
        lines = "\n".join([lines, f"Round {title}", *beliefs, doings, *departs])
    return lines


def _plain(game: "Game", round: "Round") -> dict[str, Any]:
    """A round as JSON. It has `costs` and `lost` only in a game with that friction."""
    messages = [asdict(each) | {"phase": each.phase.name.lower()} for each in round.messages]
    plain = vars(round) | {"messages": messages}
    if not game.settings.tell_cost:
        del plain["costs"]
    if not game.settings.loss:
        for message in messages:
            del message["lost"]
    return plain
