"""SP-CAOS's reports: one silent agent can never hide a departure."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from caos_agents.scripted import Table
from caos_env import TRUTH, Phase
from theorems.small_games import Slip, games, seeded, slips

EPISODES = 32


class NotedSlip(Slip):
    """Also notes where the slip calls for an alarm, from its moves and not from what was seen."""

    def deviate(self, view, memory, move):
        if (view.round, view.phase) == self.step:
            memory.calls_for_alarm = self.departs(view, memory, move)
        return super().deviate(view, memory, move)

    def departs(self, view, memory, asked):
        if view.phase is Phase.ACT:  # An outsider's arm is her own business.
            return memory.coalition[:, view.seat] & (asked.choice != self.move.choice)
        sent = view.others & self.move.recipients
        misdirected = (sent != (view.others & asked.recipients)).any(axis=1)
        if self.move.choice == TRUTH:
            return misdirected
        arm, reward = divmod(self.move.choice - 1, 2)
        false = (arm != view.arm) | ((reward != view.reward) & (view.phase is Phase.TELL))
        return misdirected | (false & sent.any(axis=1))


@seeded(60)
@given(games("sp-caos", forgery=0.3), st.data())
def test_a_departure_is_known_to_its_maker_and_to_another(game, data):
    settings = game.settings
    seat = data.draw(st.integers(0, settings.agents - 1))
    round = data.draw(st.integers(1, settings.horizon - 1))
    slip = data.draw(slips(game, round).filter(lambda slip: slip[1] is not Phase.REPORT))
    table = Table(settings, game.profile({seat: NotedSlip(game.compliant, *slip)}), range(EPISODES))
    for _ in range(round):
        table.play_round()
        assert not table.batch.view(seat).alarms.any()
    table.play_round()
    departed, alarms = table.memories[seat].calls_for_alarm, table.batch.view(seat).alarms
    assert alarms[departed, seat].all()
    assert (alarms[departed].sum(axis=1) >= 2).all()
    assert not alarms[~departed].any()


@seeded(30)
@given(games("sp-caos"), st.data())
def test_after_any_alarm_everyone_leaves(game, data):
    settings = game.settings
    seat = data.draw(st.integers(0, settings.agents - 1))
    round = data.draw(st.integers(1, settings.horizon - 1))
    alarmist = Slip(game.compliant, round, Phase.REPORT, 1, np.False_)
    table = Table(settings, game.profile({seat: alarmist}), range(EPISODES))
    while not table.batch.done:
        warned = table.batch.round >= round
        table.step()
        assert not (warned and table.moves.recipients.any())
