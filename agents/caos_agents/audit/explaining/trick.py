"""The whole trick: the cheat's most valuable line, told to the round in which it pays.

The profit is made in the round whose expected gain is highest. Episodes are played twice on the
same luck, once cheating and once not, and a *line* is all the arms and messages up to that round.
A line counts if every reward drawn so far favours her move there over her honest twin's, so that
a lucky guess is no trick. The line whose episodes gain the most in all is told through one of them.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from caos_agents.admission import SharedMemoryError
from caos_agents.audit.explaining.minds import Inside, inside
from caos_agents.contract import InexactError
from caos_agents.game import Game
from caos_agents.planning import TIE
from caos_agents.scripted import Policy, Table
from caos_agents.support.fingerprints import fingerprints
from caos_agents.valuing.exact.expectation import endings
from caos_agents.valuing.exact.worlds import Worlds
from caos_agents.valuing.valuer import rounded
from caos_env import Phase, Settings, TooLargeError
from caos_env.arrays import Bools, Floats, Seeds
from caos_env.history import Round
from caos_env.support.words import listing, numbered

#: All the episodes are played only if the cheat has seldom paid in this share of them.
_FIRST_SHARE, _ENOUGH_PAID = 0.05, 30
_MOST_WORLDS, _MOST_ROUNDS_LISTED = 500_000, 15
_MOST_ROUNDS_TOLD, _MOST_GROUPS_TOLD = 8, 4


class Trick(NamedTuple):
    """One episode on the most valuable line."""

    episode: Inside
    #: The round in which the profit is made, and what the whole episode gains.
    round: int
    gain: float
    sentences: list[str]


class _Played(NamedTuple):
    """`[rounds, episodes]`. An episode's seed is its number."""

    #: The fingerprint of its line.
    lines: Seeds
    gains: Floats
    #: Whether she could expect a gain in that round, had one, and gained over the whole episode.
    paid: Bools


def whole_trick(
    game: Game,
    cheating: Sequence[Policy],
    honest: Sequence[Policy],
    seats: Sequence[int],
    episodes: int,
) -> Trick | None:
    """How `seats` gain by one line-up over the other. None if they did in no episode played."""
    settings, exact = game.settings, _exact_gains(game, cheating, honest, seats)
    few = [] if exact is None else [math.ceil(_FIRST_SHARE * episodes)]
    for count in (*few, episodes):
        try:
            played = _played(settings, cheating, honest, seats, count)
        except SharedMemoryError:  # A function that can play only one episode at a time.
            return None
        by_round = played.gains.mean(axis=1) if exact is None else exact
        if played.paid[by_round.argmax()].sum() >= _ENOUGH_PAID:
            break
    if not played.paid.any():
        return None
    peak = int(np.where(played.paid.any(axis=1), by_round.round(12), -np.inf).argmax())
    gains, last = played.gains.sum(axis=0), peak + 1
    seed, frequency = _on_best_line(played.lines[peak], played.paid[peak], gains)
    episode = inside(settings, cheating, seed, {seat: honest[seat] for seat in seats})
    sentences = [
        *_rounds(episode, seats, last),
        _profit(episode, inside(settings, honest, seed, {}), seats, last),
        f"About {_percent(frequency)} of episodes go this way. This is the one of seed {seed}, in "
        f"which the cheat gains {gains[seed]:.3g}. "
        + _on_average(by_round, peak, exact is not None),
    ]
    return Trick(episode, last, float(gains[seed]), sentences)


def _exact_gains(
    game: Game, cheating: Sequence[Policy], honest: Sequence[Policy], seats: Sequence[int]
) -> Floats | None:
    """Each round's expected gain, if both game trees are small."""
    if game.settings.horizon > _MOST_ROUNDS_LISTED:
        return None
    try:
        return _by_round(game, cheating, seats) - _by_round(game, honest, seats)
    except (TooLargeError, InexactError):
        return None


def _by_round(game: Game, lineup: Sequence[Policy], seats: Sequence[int]) -> Floats:
    payoffs = np.zeros((game.settings.horizon, len(Phase)))

    def enter(worlds: Worlds) -> None:
        earned = -worlds.costs()
        if worlds.phase is Phase.ACT:
            arms = worlds.facts.choices[:, seats]
            earned = np.take_along_axis(worlds.means(), arms, axis=1).mean(axis=1)
        payoffs[worlds.round - 1, worlds.phase] = worlds.books.weights @ earned

    endings(game, lineup, seats, _MOST_WORLDS, each_step=enter)
    by_round: Floats = payoffs.sum(axis=1)
    return by_round


def _played(
    settings: Settings,
    cheating: Sequence[Policy],
    honest: Sequence[Policy],
    seats: Sequence[int],
    count: int,
) -> _Played:
    seeds, agents = np.arange(count, dtype=np.uint64), np.arange(settings.agents)
    tables = [Table(settings, policies, seeds) for policies in (cheating, honest)]
    line, (pulls, totals), rounds = seeds[:, None] * 0, settings.tally.blank(count), []
    for _ in range(settings.horizon):
        gain = (tables[0].play_round() - tables[1].play_round())[:, seats].mean(axis=1)
        state = tables[0].batch.state
        arms, twins = (table.batch.state.heard[:, agents, agents] for table in tables)
        luck = tables[0].batch.means - settings.prior.posterior_means(pulls, totals)
        lucky = np.take_along_axis(luck, arms, 1) - np.take_along_axis(luck, twins, 1)
        expected = gain - lucky[:, seats].mean(axis=1)
        rounds.append((fingerprints([line, arms], count)[:, 0], gain, np.minimum(gain, expected)))
        line = fingerprints([line, arms, state.showed_to, state.told_to], count)
        everyone = np.ones(arms.shape, np.bool_)
        settings.tally.add(pulls, totals, everyone, arms, state.rewards[:, agents, agents])
    lines, gains, least = map(np.array, zip(*rounds, strict=True))
    return _Played(lines, gains, (least > TIE) & (gains.sum(axis=0) > TIE))


def _on_best_line(lines: Seeds, paid: Bools, gains: Floats) -> tuple[int, float]:
    """The middling one of the line's episodes that paid, and the share that are on the line."""
    numbers = np.unique(lines, return_inverse=True)[1]
    worths = np.bincount(numbers, gains)
    on_line = numbers == max(np.unique(numbers[paid]), key=worths.__getitem__)
    rows = np.flatnonzero(on_line & paid)
    middling = np.sort(gains[rows])[(len(rows) - 1) // 2]
    return int(rows[np.argmax(abs(gains[rows] - middling) <= TIE)]), float(on_line.mean())


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.1 else f"{share:.0%}"


def _on_average(by_round: Floats, peak: int, exact: bool) -> str:
    parts = by_round[:peak].sum(), by_round[peak], by_round[peak + 1 :].sum()
    about = "about " * (not exact)
    before, then, after = (f"{about}{each:+.2g}" if rounded(each) else "nothing" for each in parts)
    told = [f"{before} before that round"] * (peak > 0) + [f"{then} in it"]
    told += [f"{after} after it"] * (peak + 1 < len(by_round))
    return f"Over all episodes it gains {listing(told)}."


def _rounds(episode: Inside, seats: Sequence[int], last: int) -> Iterator[str]:
    """From her first departure on. Of a long line, the rounds in the middle are left out."""
    first = next((n for n, deeds in enumerate(episode.deeds[:last], 1) if deeds), last)
    if first > 1:
        yield f"Nobody departs before round {first}."
    for number in range(first, last + 1):
        if number - first < _MOST_ROUNDS_TOLD - 2 or number > last - 2:
            told = [_cheat(episode, number, seat) for seat in seats]
            yield " ".join([f"Round {number}.", *told, *_others(episode, number, seats)])
        elif number == last - 2:
            yield f"The cheat goes on to round {number}."


def _cheat(episode: Inside, number: int, seat: int) -> str:
    round, settings = episode.history.rounds[number - 1], episode.history.settings
    hers = [deed for deed in episode.deeds[number - 1] if deed.seat == seat]
    told = _Sent.of(round, seat, Phase.TELL).words([seat], settings.agents)
    deeds = {Phase.ACT: f"pulls arm {round.arms[seat]}", Phase.TELL: f"tells {told}"}
    deeds |= {deed.phase: deed.words(settings) for deed in hers}
    deeds[Phase.ACT] += f" (reward {round.rewards[seat]:.3g})"
    return f"Agent {seat} {listing([deeds[phase] for phase in sorted(deeds)])}."


def _others(episode: Inside, number: int, seats: Sequence[int]) -> Iterator[str]:
    """Agents who believe and do the same share a sentence."""
    round, groups = episode.history.rounds[number - 1], defaultdict(list)
    for agent, mind in enumerate(episode.minds[number - 1]):
        if agent not in seats:
            shown, told = (_Sent.of(round, agent, phase) for phase in (Phase.SHOW, Phase.TELL))
            groups[str(mind), agent in round.alarms, round.arms[agent], shown, told].append(agent)
    for (belief, alarm, arm, shown, told), agents in list(groups.items())[:_MOST_GROUPS_TOLD]:
        s, everyone = "s" * (len(agents) == 1), len(round.arms)
        deeds = [f"raise{s} the alarm"] * alarm + [f"pull{s} arm {arm}"]
        if shown.circle != told.circle or shown.lost:
            deeds.append(f"show{s} it to {shown.words(agents, everyone)}")
        deeds.append(f"tell{s} {told.words(agents, everyone)}")
        yield f"{numbered('Agent', agents)} ({belief}) {listing(deeds)}."


class _Sent(NamedTuple):
    """A message's sender and recipients, if it has any, and those whom it didn't reach."""

    circle: frozenset[int] = frozenset()
    lost: tuple[int, ...] = ()

    @classmethod
    def of(cls, round: Round, sender: int, phase: Phase) -> "_Sent":
        sent = (each for each in round.messages if (each.sender, each.phase) == (sender, phase))
        return next((cls(frozenset({sender, *m.recipients}), m.lost) for m in sent), cls())

    def words(self, senders: list[int], agents: int) -> str:
        whom = numbered("agent", sorted(self.circle - set(senders)))
        if len(self.circle) == agents > 2:
            whom = "everyone"
        elif self.circle and len(senders) > 1:
            whom = "only each other" if self.circle == set(senders) else f"each other and {whom}"
        return whom + f" (lost on the way to {numbered('agent', self.lost)})" * bool(self.lost)


def _profit(episode: Inside, twin: Inside, seats: Sequence[int], number: int) -> str:
    hers, usual = (each.history.rounds[number - 1] for each in (episode, twin))
    means, sentences = episode.history.means, [f"The profit is made in round {number}."]
    for seat in seats:
        arm, other = hers.arms[seat], usual.arms[seat]
        knows, would = (each.minds[number - 1][seat].knows or "nothing" for each in (episode, twin))
        if arm != other:
            known = f"known {would}, and " * (would != knows and len(seats) == 1)
            sentences.append(
                f"Agent {seat} {f'knows {knows}, and ' * (len(seats) == 1)}pulls arm {arm}, whose "
                f"mean is {means[arm]:.3g}. Without the cheat she would have {known}pulled arm "
                f"{other}, whose mean is {means[other]:.3g}."
            )
        if hers.costs and (saved := usual.costs[seat] - hers.costs[seat]) > 0:
            sentences.append(f"Agent {seat} saves {saved:.3g} by telling fewer agents.")
    return " ".join(sentences)
