"""`caos play`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from caos_agents.cli.options import Json, Seed, import_named, takes_game
from caos_agents.cli.output import print_json, say

if TYPE_CHECKING:
    from caos_agents.game import Game
    from caos_env.history import Round


@takes_game
def play(
    game: "Game",
    deviator: Annotated[
        str | None,
        typer.Option(
            metavar="POLICY",
            help="ride-free, exploit-once, show-dont-tell, tell-some, leave-early, stay-too-long, "
            "liar, module:Class, or a saved learner.",
        ),
    ] = None,
    seat: Annotated[int, typer.Option(help="Where the deviator sits.")] = 0,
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
    """One episode, told round by round."""
    from caos_agents import transcripts
    from caos_agents.audit.caveats import caveats
    from caos_agents.contract import checked_profile, notes_on
    from caos_agents.scenarios import find_policy
    from caos_agents.scripted import play_episode
    from caos_env import CaosError, narrate

    import_named([], [deviator])
    if signing_key is not None and save is None:
        raise CaosError("--signing-key signs a transcript, so it needs --save")
    key = None if signing_key is None else transcripts.read_signing_key(signing_key)
    profile = game.profile({seat: find_policy(game, deviator or "compliant")})
    history = play_episode(game.settings, checked_profile(profile, exact=False), seed)
    public = save and transcripts.save_transcript(save, game, history, key=key).hex()
    payoffs, notes = list(history.payoffs), caveats(game) + notes_on(game.planner, *profile)
    if json:
        episode = {"game": game.to_dict(), "seed": seed, "means": history.means}
        episode |= {"rounds": [_plain(game, each) for each in history.rounds], "payoffs": payoffs}
        print_json(episode | {"public_key": public} | ({"notes": notes} if notes else {}))
        return
    say(game.describe(), *([f"Agent {seat} plays {deviator}."] if deviator else []))
    say(narrate(history), "Payoffs: " + ", ".join(f"{payoff:.4g}" for payoff in payoffs))
    if save is not None:
        say(f"Saved {save}. Its public key, for caos verify --key:", str(public))
    say(*notes)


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
