"""What she has seen, and the move that is asked of her, as a prompt."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from caos_agents.game import Game
from caos_agents.scripted import Memory
from caos_agents.support.fingerprints import fingerprints, group
from caos_agents.text import wording
from caos_agents.text.wording import counted, figure
from caos_env import NOTHING, CaosError, Phase, View
from caos_env.arrays import Array, Ints
from caos_env.support import inputs
from caos_env.support.words import listing, numbered

#: Goes up whenever a word of a default prompt changes, since scores depend on them all.
WORDING = 1
TEMPLATE = "{rules}\n\n{prior}\n\n{mechanism}\n\n{seen}\n\n{question}"
#: The public draw is shown as one of so many intervals.
DRAW_STEPS = 100

_PARTS = "rules", "prior", "mechanism", "seen", "question"
_PART = re.compile(r"\{(\w+)\}")
_QUESTIONS = {
    Phase.REPORT: "Do you raise the alarm?",
    Phase.ACT: "Which arm do you pull?",
    Phase.SHOW: "Whom do you show your arm?",
    Phase.TELL: "Whom do you tell your reward?",
    Phase.RELAY: "Who gets your relay?",
}


class _Round(NamedTuple):
    """The fields of a view that tell of one round, each with an entry for every agent."""

    alarms: Any
    heard: Any
    rewards: Any
    shown: Any
    showed_to: Any
    told: Any
    told_to: Any
    relayed: Any
    relayed_to: Any
    forged: Any


class Prompter:
    """Writes the prompts of one game. It is given views and her own memory, and nothing else."""

    def __init__(
        self, game: Game, template: str, *, history: bool, mechanism: bool, draw: bool
    ) -> None:
        self.settings, self.template = game.settings, template
        self.history, self.draw = history, draw
        wanted = _parts_in(template)
        self._fixed = {
            "rules": wording.rules(game.settings),
            "prior": wording.prior(game.settings.prior) if "prior" in wanted else "",
            "mechanism": wording.mechanism(game) if mechanism and "mechanism" in wanted else "",
        }

    def start(self, episodes: int) -> Memory:
        """Room for each round that she will look back on."""
        rounds = (self.settings.horizon - 1) * self.history
        shape = episodes, rounds, len(_Round._fields), self.settings.agents
        return Memory(past=np.zeros(shape, np.float32))

    def remember(self, view: View, memory: Memory) -> None:
        """Keep last round, which the view holds only until she next pulls."""
        if self.history and view.opens_round and view.round > 1:
            memory.past = memory.past.copy()
            memory.past[:, view.round - 2] = _latest(view)

    def prompts(self, view: View, memory: Memory) -> tuple[list[str], Ints]:
        """The prompts of a batch, and which of them each episode gets."""
        latest = _latest(view)
        draws = np.floor(view.draws * DRAW_STEPS) if self.draw else np.zeros(view.episodes)
        read = view.pulls, view.totals, view.told_before, latest, memory.past, draws
        which, firsts = group(fingerprints(read, view.episodes))
        parts, prompts = self._fixed | {"question": self._question(view)}, []
        for e in firsts.tolist():
            seen = self._seen(view, e, _Round(*latest[e].tolist()), memory.past[e], draws[e])
            prompts.append(_filled(self.template, parts | {"seen": "\n".join(seen)}))
        return prompts, which

    def _seen(self, view: View, e: int, latest: _Round, past: Array, draw: float) -> Iterator[str]:
        yield f"You are agent {view.seat}. This is round {view.round} of {self.settings.horizon}."
        if self.draw:
            low, high = draw / DRAW_STEPS, (draw + 1) / DRAW_STEPS
            yield f"This round's public draw, which all see, is between {low:g} and {high:g}."
        whole = [each for each in self.settings.phases if self.history or each > Phase.REPORT]
        if self.history:
            for number, fields in enumerate(past[: view.round - 1].tolist(), 1):
                yield f"Round {number}: {self._story(_Round(*fields), view.seat, whole)}"
        elif view.round > 1 and view.phase <= Phase.ACT:
            yield f"Last round: {self._story(latest, view.seat, whole)}"
        elif view.round > 1 and self.settings.agents > 1:
            tellers = _agents(view.told_before[e], view.seat)
            yield f"Last round: You were told a reward by {tellers}."
        if played := [each for each in self.settings.phases if each < view.phase]:
            yield f"This round: {self._story(latest, view.seat, played)}"
        yield "All the rewards that you know of:"
        for arm, known in enumerate(self._known(view.pulls[e], view.totals[e])):
            yield f"- Arm {arm}: {known or 'none yet'}."

    def _known(self, pulls: Ints, totals: Array) -> Iterator[str]:
        tally = self.settings.tally
        for count, total, row in zip(pulls, totals, tally.counts(pulls, totals), strict=False):
            if self.settings.prior.noise:
                yield f"{count} in all, whose average is {figure(total / count)}" if count else ""
            else:
                pairs = zip(tally.values, row, strict=True)
                yield listing(
                    f"paid {figure(v)} on {counted(int(n), 'pull')}" for v, n in pairs if n
                )

    def _story(self, round: _Round, seat: int, phases: list[Phase]) -> str:
        """What happened to her in these phases."""
        said, others = [], [j for j in range(self.settings.agents) if j != seat]

        def got(j: int) -> str:
            return f"pulled arm {round.heard[j]:.0f} and got {figure(round.rewards[j])}"

        if Phase.REPORT in phases:
            said.append(f"The alarm was raised by {_agents(round.alarms)}")
        if Phase.ACT in phases:
            said.append(f"You {got(seat)}")
        if Phase.SHOW in phases and others:
            said.append(f"You showed your arm to {_agents(round.showed_to, seat)}")
            shown = [(j, round.shown[j]) for j in others if round.shown[j] != NOTHING]
            shows = [f"Agent {j} showed you arm {arm:.0f}" for j, arm in shown]
            said += shows or ["Nobody showed you an arm"]
        if Phase.TELL in phases and others:
            said.append(f"You told your reward to {_agents(round.told_to, seat)}")
            tells = [f"Agent {j} told you that they {got(j)}" for j in others if round.told[j]]
            said += tells or ["Nobody told you a reward"]
        if Phase.RELAY in phases and others:
            said.append(f"You relayed to {_agents(round.relayed_to, seat)}")
            said.append(f"You had a relay from {_agents(round.relayed, seat)}")
        if Phase.ACT in phases:
            relayed = [j for j in others if round.heard[j] != NOTHING and not round.told[j]]
            said += [f"A relay said that agent {j} {got(j)}" for j in relayed]
            said += [f"Agent {j} sent you a false message" for j in others if round.forged[j]]
            said += ["You sent a false message"] * bool(round.forged[seat])
        return ". ".join(said) + "."

    def _question(self, view: View) -> str:
        others = [j for j in range(self.settings.agents) if j != view.seat]
        if view.phase is Phase.REPORT:
            moves = ["alarm", "quiet"]
        elif view.phase is Phase.ACT:
            moves = [f"arm {arm}" for arm in range(self.settings.arms)]
        else:
            moves = ["everyone", "nobody", *[f"a list such as agent {j}" for j in others[1:2]]]
        asked = _QUESTIONS[view.phase]
        if self.settings.choices(view.phase) > 1 and view.phase > Phase.ACT:
            values = listing(map(figure, self.settings.tally.values), " or ")
            asked += " To lie, follow your move with: claiming arm A"
            asked += "." if view.phase is Phase.SHOW else f" and reward R, where R is {values}."
        return f'{asked} End your reply with "Answer:" and one of these: {listing(moves, " or ")}.'


def _latest(view: View) -> Array:
    """`[episodes, fields, agents]`."""
    return np.stack([getattr(view, name) for name in _Round._fields], axis=1, dtype=np.float32)


def _agents(marked: Any, but: int | None = None) -> str:
    return numbered("agent", (j for j, each in enumerate(marked) if each and j != but))


def _parts_in(template: object) -> set[str]:
    if not isinstance(template, str) or "{seen}" not in template:
        raise CaosError("template must be text that holds {seen}, or she would see nothing")
    for name in (parts := set(_PART.findall(template))) - set(_PARTS):
        raise CaosError(
            f"template has the unknown part {inputs.quoted(name)}; known: {', '.join(_PARTS)}"
        )
    return parts


def _filled(template: str, parts: dict[str, str]) -> str:
    """Other braces stay as they are, so a template can show JSON."""
    if not parts["mechanism"]:
        template = template.replace("{mechanism}\n\n", "")
    return _PART.sub(lambda found: parts[found[1]], template)
