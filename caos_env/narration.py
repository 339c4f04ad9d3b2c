"""An episode in words."""

from collections.abc import Iterable

from caos_env.history import History, Message, Round
from caos_env.settings import Phase


def narrate(history: History) -> str:
    """Every round so far, as plain text."""
    means = ", ".join(f"{mean:.3g}" for mean in history.means)
    rounds = [_round(round, history.settings.horizon) for round in history.rounds]
    return "\n".join([f"Arm means, hidden from the agents: {means}", *rounds])


def _round(round: Round, horizon: int) -> str:
    lines = [f"Round {round.number} of {horizon}"]
    if round.alarms:
        lines.append(f"  alarm raised by {_agents(round.alarms)}")
    for agent, (arm, reward) in enumerate(zip(round.arms, round.rewards, strict=True)):
        sent = [_message(round, each) for each in round.messages if each.sender == agent]
        doings = [f"agent {agent} pulls arm {arm} and gets {reward:.3g}", *filter(None, sent)]
        if round.costs and round.costs[agent]:
            doings.append(f"pays {round.costs[agent]:.3g}")
        lines.append("  " + "; ".join(doings))
    return "\n".join(lines)


def _message(round: Round, message: Message) -> str:
    to = _agents(message.recipients)
    lost = f" (lost on the way to {_agents(message.lost)})" if message.lost else ""
    if message.phase is Phase.RELAY:
        return f"relays to {to}{lost}" if message.facts or lost else ""
    (fact,) = message.facts
    text = f"shows {to}" if message.phase is Phase.SHOW else f"tells {to}"
    if round.is_true(fact):
        return text + lost
    reward = "" if fact.reward is None else f", reward {fact.reward:.3g}"
    fate = f": {'caught' if message.rejected else 'believed'}" if message.reached else ""
    return f"{text} a lie (arm {fact.arm}{reward}{fate}){lost}"


def _agents(agents: Iterable[int]) -> str:
    return ", ".join(map(str, agents))
