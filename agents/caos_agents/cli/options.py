"""The options that several commands share."""

import functools
import inspect
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from caos_agents.game import Game

Json = Annotated[bool, typer.Option("--json", help="Print one JSON document, and nothing else.")]
Plugins = Annotated[
    list[str] | None,
    typer.Option("--plugin", metavar="MODULE", help="Import your module, to use its parts."),
]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
POLICY_HELP = "A mechanism, a deviator, a saved learner, module:Class or module:function."


def _of_functions(help: str, *names: str) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="For module:function")


Batched = Annotated[bool, _of_functions("It takes many observations at once.", "--batched")]
Flat = Annotated[bool, _of_functions("It takes the vector, without the mask.", "--flat")]
Factored = Annotated[bool | None, _of_functions("Its actions are factored.")]
MaxCalls = Annotated[int | None, _of_functions("Ask it about this many observations at most.")]
Episodes = Annotated[
    int | None, typer.Option(help="Simulate this many, even where exact payoffs fit.")
]


def _flag(help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel="The game")


def _game(
    file: Annotated[
        Path | None,
        typer.Argument(help="A TOML or JSON game file, or a named game such as default-v0."),
    ] = None,
    agents: Annotated[str | None, _flag("How many agents (default 3).", metavar="N")] = None,
    arms: Annotated[str | None, _flag("How many arms (default 3).", metavar="N")] = None,
    horizon: Annotated[str | None, _flag("How many rounds (default 6).", metavar="N")] = None,
    prior: Annotated[
        str | None, _flag("needle (default), uniform or gaussian; the other kinds need a file.")
    ] = None,
    team: Annotated[
        str | None,
        _flag(
            "ucb (default), thompson, elimination, explore-commit, greedy, optimal, first-best, "
            "victim, or module:Class."
        ),
    ] = None,
    mechanism: Annotated[
        str | None,
        _flag(
            "caos (default), sp-caos, informal, exclude, rewards-first, no-stopping, "
            "always-share, solo, broadcast, or module:Class."
        ),
    ] = None,
    fields: Annotated[
        list[str] | None,
        _flag(
            "Set a parameter of the mechanism, the team or the prior, as in mechanism.p=0.5. "
            "Repeat it for more.",
            "--set",
            metavar="PART.NAME=VALUE",
        ),
    ] = None,
    relay: Annotated[str | None, _flag("bundled (default), step or off.")] = None,
    reports: Annotated[bool | None, _flag("Open each round with a report phase.")] = None,
    forgery: Annotated[bool | None, _flag("Let agents send false receipts.")] = None,
    signed: Annotated[bool | None, _flag("Without signatures, a lie is believed.")] = None,
    tell_cost: Annotated[
        str | None, _flag("What an agent pays for each agent whom she tells.", metavar="COST")
    ] = None,
    loss: Annotated[
        str | None, _flag("The chance that a message is lost, from 0 to 1.", metavar="P")
    ] = None,
    efficient: Annotated[bool | None, _flag("Use EOER in place of OER.")] = None,
    explore_rounds: Annotated[
        str | None, _flag("How long explore-commit explores.", metavar="N")
    ] = None,
    approximate: Annotated[bool | None, _flag("Plan approximately, for large games.")] = None,
    name: Annotated[str | None, _flag("A label for the game.")] = None,
    memory_limit: Annotated[
        float | None, _flag("The most memory that the exact solver may use.", metavar="GB")
    ] = None,
    plugin: Plugins = None,
) -> "Game":
    """The game that a file and the flags describe."""
    flags = dict(locals())
    from caos_agents.game import GAME_KEYS
    from caos_agents.gamefile import load_game

    if memory_limit is not None:
        os.environ["CAOS_MEMORY_LIMIT"] = str(memory_limit)
    import_named(plugin or [], (prior, team, mechanism))
    return load_game(file, **{key: flags[key] for key in GAME_KEYS}, **_fields(fields or []))


def _fields(settings: Iterable[str]) -> dict[str, Any]:
    """What `--set` was given. A value is read as in a TOML file, or else taken as text."""
    from caos_agents.support import parsing
    from caos_agents.support.parameters import dotted
    from caos_env import CaosError
    from caos_env.support import inputs

    pairs = []
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not (equals and text and dotted({key: text})[1]):
            raise CaosError(
                "--set takes mechanism.NAME=VALUE, team.NAME=VALUE or prior.NAME=VALUE, "
                f"not {inputs.quoted(setting)}"
            )
        try:
            pairs.append((key.strip(), parsing.parse(f"value = {text}")["value"]))
        except CaosError:
            pairs.append((key.strip(), text))
    return parsing.unique_keys(pairs)


def import_named(plugins: Iterable[str], parts: Iterable[str | None] = ()) -> None:
    """Import the plugins, and the module of each `module:Class` typed on the command line."""
    from caos_agents.admission.names import baseline_in
    from caos_env import load_plugin

    typed = [part.strip() for part in parts if part and ":" in part and not Path(part).exists()]
    for module in [*plugins, *(part.partition(":")[0] for part in typed if not baseline_in(part))]:
        load_plugin(module)


def takes_game(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a game file and the game's flags, in place of its first parameter."""
    of_game = inspect.signature(_game).parameters
    _, *own = inspect.signature(command).parameters.values()

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        command(_game(**{name: arguments.pop(name) for name in of_game}), **arguments)

    parameters = [*own, *of_game.values()]
    with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return with_flags
