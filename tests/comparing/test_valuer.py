import pytest

from caos_agents import Game, admission
from caos_agents.audit import InexactError, exact_payoff, solve
from caos_agents.valuing.valuer import Valuer
from caos_env import TooLargeError

GAME = Game(agents=2, horizon=4, tell_cost=0.01)
USUAL, CHEATING = GAME.profile(), GAME.profile({1: GAME.deviator("leave-early")})


@pytest.mark.parametrize(("seats", "only"), [(1, 1), (1, None), ((0, 1), None)])
def test_simulated_figures_cover_the_exact_ones(seats, only):
    known = Valuer(GAME)
    played = Valuer(GAME, 3_000, scoring="simulation", jointly=20, only_seat=only)
    for figure, lineups in (("payoff", 1), ("regret", 1), ("gain", 2)):
        exact, (_, low, high) = (
            getattr(each, figure)(*(CHEATING, USUAL)[:lineups], seats) for each in (known, played)
        )
        assert exact.exact
        assert low < exact.value < high < low + 0.2
    assert known.payoff(CHEATING, 1).value == exact_payoff(GAME, CHEATING, 1)


def test_where_no_tree_fits_the_planner_knows_what_complying_earns():
    valuer = Valuer(GAME, 100, max_worlds=1)
    assert valuer.payoff(USUAL, 1) == pytest.approx([solve(GAME, ["caos"])["caos"][1]] * 3)
    assert not valuer.payoff(CHEATING, 1).exact
    assert not Valuer(lossy := GAME.replace(loss=0.1), 100, max_worlds=1).planned(
        lossy.profile(), 0
    )
    with pytest.raises(TooLargeError):
        Valuer(GAME, scoring="exact", max_worlds=1).payoff(USUAL, 0)


@pytest.mark.parametrize("prize", [1, 1000])
def test_an_interval_allows_for_a_rare_event_on_any_scale(prize):
    dull, rich = [0.995, 0.005], [0.1, 0.9]
    prior = {"kind": "categorical", "values": [0, prize], "weights": [499, 1]}
    game = Game(agents=1, horizon=3, prior=prior | {"instances": [[dull, dull], [rich, dull]]})
    lineup = game.profile()
    truth = exact_payoff(game, lineup)
    found = [Valuer(game, 500, n, scoring="simulation").payoff(lineup, 0) for n in range(60)]
    assert sum(each.low <= truth <= each.high for each in found) >= 56


def test_a_function_that_is_caught_later_keeps_no_exact_figure():
    lineup = GAME.profile({0: lambda seen: int(seen["action_mask"].argmax())})
    valuer = Valuer(GAME, scoring="exact")
    valuer.remember(lineup, 0, 2.0)
    assert valuer.payoff(lineup, 0).exact
    admission.refuse(lineup, "it has been caught")
    with pytest.raises(InexactError, match="caught"):
        valuer.payoff(lineup, 0)
