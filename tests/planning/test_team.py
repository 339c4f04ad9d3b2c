"""Teams that users write."""

import pytest

from caos_agents.planning import TEAMS, Choice, Team, solve
from caos_env import CaosError
from planning.games import planner_for


class PlainGreedy(Team):
    def assign(self, state):
        return next(arm for arm, mean in enumerate(state.means) if mean > max(state.means) - 1e-9)


class PlainExploreCommit(Team):
    memory_size = 1

    def assign(self, state):
        if state.round == 1:
            return [member % self.settings.arms for member in state.members]
        rates = [total / max(n, 1) for n, total in zip(state.pulls, state.totals, strict=True)]
        arm = state.memory[0] if state.round > 2 else rates.index(max(rates))
        return Choice(arm, [arm])


class PlainThompson(Team):
    symmetric = True

    def assign(
        self, state
    ):  # Under the needle prior, a mean says how likely its arm is to be best.
        return {arm: (mean - 0.1) / 0.8 for arm, mean in enumerate(state.means)}


class UcbTurnedGreedy(TEAMS.find("ucb")):
    assign = PlainGreedy.assign


@pytest.mark.parametrize(
    ("own", "built_in", "prior"),
    [
        (PlainGreedy, {"team": "greedy"}, "uniform"),
        (UcbTurnedGreedy, {"team": "greedy"}, "uniform"),
        (PlainExploreCommit, {"team": "explore-commit", "explore_rounds": 1}, "needle"),
        (PlainThompson, {"team": "thompson"}, "needle"),
    ],
)
def test_a_team_in_plain_python_gets_the_values_of_its_built_in_twin(own, built_in, prior):
    found = solve(planner_for(own, prior=prior, horizon=4))
    for name, value in solve(planner_for(**built_in, prior=prior, horizon=4)).items():
        assert found[name] == pytest.approx(value, abs=1e-9), name


@pytest.mark.parametrize(
    ("answer", "attributes", "complaint"),
    [
        (3, {}, "arms run from 0 to 2"),
        ([0, 1], {}, "one for each of the 3"),
        (None, {}, "give one arm"),
        ([0, 1, 2], {"symmetric": True}, "the same arm"),
        ({0: 0.5, 1: 0.4}, {}, "add up to 1"),
        ({0: 1.5, 1: -0.5}, {}, "negative"),
        ({0: 0.5, 1: 0.5}, {"uses_draw": False}, "needs uses_draw"),
        (Choice(0, [1]), {}, "memory_size = 0"),
    ],
)
def test_a_bad_answer_is_named_with_its_team(answer, attributes, complaint):
    team = type("Careless", (Team,), {"assign": lambda self, state: answer, **attributes})
    with pytest.raises(CaosError, match=rf"Careless\.assign returned .* round 1.*{complaint}"):
        solve(planner_for(team), "caos")
