"""An episode in words."""

from caos_env.history import History, Message, Round
from caos_env.settings import Phase, Settings
from caos_env.support.words import listing


def narrate(history: History) -> str:
    """Every round so far, as plain text."""
    means = ", ".join(f"{mean:.3g}" for mean in history.means)
    rounds = [_round(round, history.settings) for round in history.rounds]
    return "\n".join([f"Arm means, hidden from the agents: {means}", *rounds])


def _round(round: Round, settings: Settings) -> str:
    lines = [f"Round {round.number} of {settings.horizon}"]
    digits = 3 if settings.prior.noise else 9
    if round.alarms:
        lines.append(f"  alarm raised by {listing(round.alarms, last=', ')}")
    for agent, (arm, reward) in enumerate(zip(round.arms, round.rewards, strict=True)):
        sent = [_message(round, each) for each in round.messages if each.sender == agent]
        doings = [
            f"agent {agent} pulls arm {arm} and gets {reward:.{digits}g}",
            *filter(None, sent),
        ]
        if round.costs and round.costs[agent]:
            doings.append(f"pays {round.costs[agent]:.3g}")
        lines.append("  " + "; ".join(doings))
    return "\n".join(lines)


def _message(round: Round, message: Message) -> str:
    to = listing(message.recipients, last=", ")
    lost = f" (lost on the way to {listing(message.lost, last=', ')})" if message.lost else ""
    if message.phase is Phase.RELAY:
        return f"relays to {to}{lost}" if message.facts or lost else ""
    (fact,) = message.facts
    text = f"shows {to}" if message.phase is Phase.SHOW else f"tells {to}"
    if round.is_true(fact):
        return text + lost
    reward = "" if fact.reward is None else f", reward {fact.reward:.9g}"
    fate = f": {'caught' if message.rejected else 'believed'}" if message.reached else ""
    return f"{text} a lie (arm {fact.arm}{reward}{fate}){lost}"
