"""A game in plain words: its rules, its prior and its mechanism."""

from collections.abc import Iterable

import numpy as np

from caos_agents.game import Game
from caos_agents.planning import TEAMS
from caos_agents.planning.teams.builtin import ExploreCommit, Ucb
from caos_agents.scripted import MECHANISMS
from caos_env import (
    PRIORS,
    BetaPrior,
    CaosError,
    DirichletPrior,
    GaussianPrior,
    NeedlePrior,
    Phase,
    Prior,
    Settings,
    UniformPrior,
)
from caos_env.arrays import Floats
from caos_env.priors.kinds import InstancePrior
from caos_env.support.words import listing

#: Of a prior that lists its instances. More would swamp the rest of a prompt.
_MOST_LISTED = 500
_LAW = "sample", "sample_laws", "posterior_means", "reward_odds"

_STEPS = {
    Phase.REPORT: "Report: each agent raises an alarm, which all hear, or keeps quiet.",
    Phase.ACT: "Pull: each agent pulls an arm, and sees only their own reward.",
    Phase.SHOW: "Show: each agent chooses who is shown their arm, but not its reward.",
    Phase.TELL: "Tell: each agent chooses who is told their arm and its reward.",
    Phase.RELAY: "Relay: each agent chooses who gets their relay.",
}
_TEAMS = {
    "ucb": "All pull the arm with the highest average reward plus {radius} divided by the square "
    "root of its number of known rewards. An arm with no known reward comes first.",
    "greedy": "All pull the arm with the highest expected reward.",
    "thompson": "All pull one arm, which the public draw picks with its chance of being the best.",
    "elimination": "The members take the live arms in turn, those with the fewest known rewards "
    "first. An arm's bounds are its average reward plus and minus {radius} divided by the square "
    "root of its number of known rewards. It is dropped once its upper bound is below another's "
    "lower bound.",
    "explore-commit": "Up to round {rounds}, each pulls the arm whose number is their own, modulo "
    "the number of arms. From then on all pull the arm that had the highest average reward.",
    "optimal": "All pull the arm that is best in the long run for a group that pulls as one.",
    "first-best": "They share out the arms in the way that is best for their total reward.",
    "victim": "The public draw picks one member to explore by upper confidence bounds, and the "
    "rest pull the arm with the highest expected reward.",
}
_PLAN = (
    "The members of a coalition, at first everyone, pool their rewards and follow a plan. {team}"
)
_PLAN += " Ties go to the lowest arm."
_STOP = "Members stay only while each expects strictly more by staying than by playing alone."
_SHOW = "Each shows their arm to the coalition"
_CHECK = f"{_SHOW}, and then tells their reward{{relay}} to the members who showed the right arm."
_LEAVE = "If any member fails to do all that, the others leave."
_ALONE = "An agent who has left plays alone for good, as well as possible, and sends nothing."
_MECHANISMS = {
    "caos": (_PLAN, _STOP, _CHECK, _LEAVE, _ALONE),
    "sp-caos": (
        *(_PLAN, _STOP, _CHECK, _LEAVE, _ALONE),
        "Whoever knows of a departure from this raises the alarm, and then everyone leaves.",
    ),
    "informal": (
        *(_PLAN, _STOP, _CHECK),
        "They carry on with each member whose reward on the right arm came, told or relayed.",
        _ALONE,
    ),
    "exclude": (_PLAN, _STOP, _CHECK, "They carry on with those who did all that.", _ALONE),
    "rewards-first": (
        *(_PLAN, _STOP),
        f"{_SHOW}, and then tells their reward{{relay}} to it, whatever was shown.",
        "If any member fails to do all that, or showed the wrong arm, the others leave.",
        _ALONE,
    ),
    "no-stopping": (_PLAN, _CHECK, _LEAVE, _ALONE),
    "always-share": (_PLAN, "Each sends everything to everyone, whatever they do."),
    "solo": ("Each agent plays alone, as well as possible, and sends nothing.",),
    "broadcast": (
        "Agent 0 plays as if alone, and tells everyone.",
        "The others send nothing, and make the most of what they hear.",
    ),
}


def figure(number: float) -> str:
    """The shortest digits that tell a number from any other that an observation can hold."""
    return np.format_float_positional(np.float32(number) + np.float32(0), trim="-")


def rules(settings: Settings) -> str:
    """What the agents can do, and what they want."""
    lines = [
        f"You are playing a bandit game of {counted(settings.horizon, 'round')}, with "
        f"{counted(settings.agents, 'agent')} and {settings.arms} arms, all numbered from 0. "
        "Your aim is the highest sum of your own rewards. Every agent faces the same arms, and "
        "each pull is a separate draw. In each round, all agents take each of these steps at once:"
    ]
    lines += [f"- {_STEPS[phase]}" for phase in settings.phases]
    terms = ["Nobody has to send anything."]
    if settings.relay != "off" and (settings.agents > 2 or settings.relay == "step"):
        terms.append(
            "A relay passes on the rewards that its sender was told this round by agents whom the "
            "sender told." + " One goes along with each tell." * (settings.relay == "bundled")
        )
    if not settings.forgery:
        terms.append("Messages are always true.")
    else:
        fate = "rejected, and its recipient knows it" if settings.signed else "believed"
        terms.append(f"A show or a tell may be false. A false one is {fate}.")
    if settings.tell_cost:
        terms.append(f"You pay {figure(settings.tell_cost)} for each agent whom you tell.")
    if settings.loss:
        terms.append(
            f"Each message is lost with probability {figure(settings.loss)} on its way to each "
            "recipient, and neither side is told of it."
        )
    return "\n".join([*lines, " ".join(terms)])


def prior(law: Prior) -> str:
    """How the arms are drawn."""
    opening = "The arms are drawn once, before round 1, and nobody is told the outcome. "
    coins = "A pull pays 1 or 0. "
    ours = next(kind for kind in type(law).__mro__ if kind.__module__.startswith("caos_env."))
    if ours not in PRIORS.values() or any(
        getattr(type(law), name) is not getattr(ours, name) for name in _LAW
    ):
        raise _no_words(f"the prior {type(law).__name__}", "prior")
    if isinstance(law, NeedlePrior):
        return (
            f"{opening}{coins}One arm, equally likely to be any, pays 1 with probability "
            f"{figure(law.high)}. Every other arm pays 1 with probability {figure(law.low)}."
        )
    if isinstance(law, UniformPrior):
        return f"{opening}{coins}Each arm's chance of paying 1 is uniform on 0 to 1, independently."
    if isinstance(law, InstancePrior):
        return opening + _worlds(law)
    if isinstance(law, BetaPrior):
        head = f"{coins}Each arm's chance of paying 1 is drawn independently:"
        arms = (f"Beta({_figures(each)})" for each in zip(law.alpha, law.beta, strict=True))
    elif isinstance(law, DirichletPrior):
        head = f"Each arm's chances of paying {_figures(law.values)} are drawn independently:"
        arms = (f"Dirichlet({_figures(each)})" for each in law.alpha)
    else:
        assert isinstance(law, GaussianPrior)
        head = (
            "A pull pays the arm's mean plus normal noise with standard deviation "
            f"{figure(law.noise)}. Each arm's mean is drawn independently:"
        )
        arms = (
            f"normal about {figure(mean)}, with standard deviation {figure(std)}"
            for mean, std in zip(law.arm_means, law.arm_stds, strict=True)
        )
    return "\n".join([opening + head, *(f"- Arm {n}: {each}." for n, each in enumerate(arms))])


def mechanism(game: Game) -> str:
    """What the agents are meant to do."""
    name, team = MECHANISMS.name_of(game.mechanism), TEAMS.name_of(game.team)
    if name not in _MECHANISMS:
        raise _no_words(f"the mechanism {game.mechanism.__name__}", "mechanism")
    settings, text = game.settings, " ".join(_MECHANISMS[name])
    if "{team}" in text and team not in _TEAMS:
        raise _no_words(f"the team {game.team.__name__}", "mechanism")
    radius = f"{Ucb(settings).radius:.4g}"
    rounds = game.team_parameters.get("explore_rounds") or game.explore_rounds
    rounds = ExploreCommit(settings, rounds).explore_rounds
    plan = _TEAMS.get(team, "").format(radius=radius, rounds=rounds)
    text = text.format(team=plan, relay=" and relays" * (settings.relay == "step"))
    return f"The agents have agreed on a protocol, which nothing enforces. {text}"


def _worlds(law: InstancePrior) -> str:
    if np.count_nonzero(law.instance_laws) > _MOST_LISTED:
        raise _no_words("a prior with so many instances", "prior")
    lines = ["One of these worlds is the true one:"]
    for weight, laws in zip(law.probabilities, law.instance_laws, strict=True):
        arms = (f"arm {n} pays {_chances(law.tally.values, each)}" for n, each in enumerate(laws))
        lines += [f"- With probability {figure(weight)}: {'; '.join(arms)}."] * bool(weight)
    return "\n".join(lines)


def _chances(values: Floats, chances: Floats) -> str:
    pairs = zip(values, chances, strict=True)
    return listing(f"{figure(value)} with probability {figure(p)}" for value, p in pairs if p)


def _figures(numbers: Iterable[float]) -> str:
    return ", ".join(map(figure, numbers))


def counted(count: int, noun: str) -> str:
    """Such as `1 round` or `2 rounds`."""
    return f"{count} {noun}{'s' * (count != 1)}"


def _no_words(what: str, part: str) -> CaosError:
    return CaosError(
        f"there is no wording for {what}. Describe it yourself, with "
        f'template=caos_agents.text.TEMPLATE.replace("{{{part}}}", your_words)'
    )
