"""One seat's exact best response: open every belief she can come to hold, then induct backward."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from caos_agents.admission import LineUpLike, admit_all
from caos_agents.contract import lost_silence
from caos_agents.files import PathLike
from caos_agents.game import Game
from caos_agents.gamefile import GameLike, game_from
from caos_agents.planning.sizing import counting
from caos_agents.scripted import Policy
from caos_agents.support.progress import progress
from caos_agents.valuing.exact.alone import ByThemselves
from caos_agents.valuing.exact.budget import MAX_WORLDS, WorldLimit
from caos_agents.valuing.exact.ceilings import Ceilings
from caos_agents.valuing.exact.chart import Chart
from caos_agents.valuing.exact.closing import Closing
from caos_agents.valuing.exact.forgetting import Forgetting
from caos_agents.valuing.exact.pooled import Graph, NotPooled, PooledResponse
from caos_agents.valuing.exact.pooled.blocks import LOWER
from caos_agents.valuing.exact.pooled.menu import most_options, row_cost
from caos_agents.valuing.exact.response import ResponsePolicy, Stage
from caos_agents.valuing.exact.storing import save_response
from caos_agents.valuing.exact.strategy import Strategy
from caos_agents.valuing.exact.tree import Tree
from caos_agents.valuing.exact.worlds import Worlds
from caos_env.support import inputs

_WHAT = "the exact best response"


class BestResponse(NamedTuple):
    """The most that a seat can expect, and a policy that earns it."""

    value: float
    policy: Policy

    def save(self, path: PathLike) -> None:
        """Write it to a file, whose path then stands for it wherever a policy is asked for."""
        save_response(self.policy, path)


@np.errstate(under="ignore")
def best_response(
    game: GameLike,
    seat: int | Sequence[int] = 0,
    *,
    policies: LineUpLike | None = None,
    from_round: int = 1,
    max_worlds: int = MAX_WORLDS,
    shortcuts: bool = True,
) -> BestResponse:
    """The seat's optimum over all arms, recipients, alarms and lies, given only what she sees.

    The others play `policies`, by default the mechanism. She follows her own entry before
    `from_round`, and later wherever it is as good as anything else. Without `shortcuts`, every
    history is listed to the last round, which gives the same value in a far smaller game.

    Given several seats, they act as one and pool all that they see. The value is then their mean
    payoff, and the policy sits in each of them.
    """
    game = game_from(game)
    settings, seats = game.settings, game.checked_seats(seat)
    from_round = inputs.whole("from_round", from_round, 1, settings.horizon)
    cutting = shortcuts and not game.approximate
    _limit(game, max_worlds, []).require(least_worlds(game, len(seats), cutting))
    lineup = admit_all(game, policies)
    budget = partial(_limit, game, max_worlds, lineup)
    if cutting and from_round == 1 and len(seats) == 1:
        with suppress(NotPooled):
            graph = Graph(lineup, seats[0], budget(), free=True, planner=game.planner)
            return BestResponse(float(graph.values[LOWER]), PooledResponse.of(game, graph))
    by_themselves = ByThemselves(game.planner, len(seats))
    closing = Closing(by_themselves, Ceilings(settings, len(seats)), guessing=False)

    def search(forgetting: Forgetting | None) -> Tree:
        root = Worlds.start(settings, lineup, seats, cutting, forgetting)
        return _whole_tree(root, budget(), closing if cutting else None, from_round)

    tree = Forgetting.attempt(search) if shortcuts else search(None)
    strategy, usual = Strategy(tree), {seat: lineup[seat] for seat in seats}
    policy = ResponsePolicy(game, strategy.stages(), usual, by_themselves)
    return BestResponse(tree.expected(strategy.worths[0].lows), policy)


@np.errstate(under="ignore")
def move_costs(
    game: Game, seat: int, *, policies: Sequence[Policy], max_worlds: int = MAX_WORLDS
) -> tuple[float, list[Stage]]:
    """Her best payoff, and a tree with no option left out, whose stages have the `costs` of all."""
    _limit(game, max_worlds, []).require(least_worlds(game, 1, cutting=False))

    def search(forgetting: Forgetting) -> Tree:
        root = Worlds.start(game.settings, policies, (seat,), False, forgetting)
        return _whole_tree(root, _limit(game, max_worlds, policies), None, 1)

    tree = Forgetting.attempt(search)
    strategy = Strategy(tree)
    return tree.expected(strategy.worths[0].lows), strategy.stages(every_option=True)


def _whole_tree(root: Worlds, budget: WorldLimit, closing: Closing | None, from_round: int) -> Tree:
    """Open every option, up to the last pull, or until she is alone in every node."""
    tree, settings = Tree(Chart(root, budget, from_round), budget, closing), root.settings
    with progress("Exact best response", settings.horizon * len(settings.phases)) as advance:
        for number, layer in enumerate(tree.layers):  # Opening a step adds the next one.
            if (closed := layer.closed).any():
                tree.open(number, closed)
                tree.chart.leave(number)
            advance()
    return tree


def _limit(game: Game, most: int, policies: Sequence[Policy]) -> WorldLimit:
    def advice() -> str:
        cause = lost_silence(game.settings, policies) if policies else ""
        return f"{cause} The probe `bounds` gives a proved range, or raise --max-worlds".lstrip()

    return WorldLimit(_WHAT, game.settings, inputs.whole("max_worlds", most, 0, 2**62), advice)


def least_worlds(game: Game, members: int, cutting: bool) -> float:
    """A rule of thumb that errs on the low side, for a refusal before any planning."""
    settings, rounds = game.settings, game.settings.horizon - 1
    agents, arms, others = settings.agents, settings.arms, min(settings.agents - 1, 100)
    if not cutting:  # They have all their own histories to go through.
        histories = counting.splits(rounds * members, 2 * arms + 1) * 2 * arms
        return max(histories, 2 * arms * 8.0**others, float(arms * 4**others) ** min(members, 4))
    if members > 1:  # If nobody is left outside, there are only their arms to try.
        ways = most_options(settings, others) if agents > members else arms
        return float(min(ways, 1e6) ** min(members, 40) * 2.0 ** (others * (agents > members)))
    # She can lead any of the others to leave, and has each set of recipients among the rest.
    each = most_options(settings, 1) / most_options(settings, 0)
    ways = most_options(settings, 0) * (1 + each) ** others
    return float(ways * min(rounds, 6) * row_cost(agents))
