"""A tournament's results, what they say of switching and of populations, and their exports."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from caos_agents.admission import unused_name
from caos_agents.comparing.replicator import Replicator
from caos_agents.comparing.tables import columns
from caos_agents.planning import TIE
from caos_agents.valuing.simulation import Estimate
from caos_env import CaosError
from caos_env.arrays import Bools, Floats
from caos_env.support import inputs

if TYPE_CHECKING:
    import pandas as pd

#: Of `Tournament.to_dict`.
TOURNAMENT_VERSION = 1
_VALUE, _LOW, _HIGH = range(3)
#: Exports keep this many places, so that payoffs which differ by rounding alone are tied there.
_PLACES = 10
#: The share of a population that starts with one policy, in `Tournament.populations`.
_MAJORITY = 0.9


class Invasion(NamedTuple):
    """What one agent gains by playing `invader` while all the others play `resident`."""

    resident: str
    invader: str
    #: In the seat where she gains most.
    seat: int
    gain: Estimate
    #: "invades" in some seat, "repelled" in all, "neutral" if at best tied, or else "unclear".
    outcome: str


@dataclass(frozen=True, eq=False)
class Tournament:
    """A payoff table. Its arrays begin with an axis for each seat, which picks her policy."""

    game: dict[str, Any] = field(repr=False)
    #: The game in a line.
    setting: str
    policies: tuple[str, ...]
    seed: int
    #: For each simulated line-up, or None if all are exact.
    episodes: int | None
    #: Whether one order of a line-up's policies stood for all.
    symmetric: bool
    #: `[..., seat, 3]`: the payoff, and the ends of its 95% interval.
    payoffs: Floats = field(repr=False)
    exact: Bools = field(repr=False)
    #: `[..., seat, policy, 3]`: her gain from a switch to it. All the intervals hold together.
    gains: Floats = field(repr=False)
    notes: tuple[str, ...]

    @property
    def agents(self) -> int:
        """The number of seats."""
        return self.exact.ndim

    @cached_property
    def invasions(self) -> list[Invasion]:
        """One for each resident and each other policy."""
        found = []
        for resident, invader in np.argwhere(~np.eye(len(self.policies), dtype=np.bool_)):
            gains = self.gains[(resident,) * self.agents][:, invader]
            # A seat that surely gains comes before one that only seems to gain more.
            seat = max(range(self.agents), key=lambda n: _rank(gains[n]))
            gain, most = Estimate(*gains[seat].tolist()), gains[:, _HIGH].max()
            outcome = "repelled" if most < -TIE else "neutral" if most <= TIE else "unclear"
            names = self.policies[resident], self.policies[invader]
            found.append(Invasion(*names, seat, gain, "invades" if gain.low > TIE else outcome))
        return found

    @property
    def stable(self) -> list[tuple[str, ...]]:
        """The line-ups from which surely no seat would gain by switching to another policy."""
        return [self._names(each) for each in self._profiles if self._is_stable(each)]

    @property
    def maybe_stable(self) -> list[tuple[str, ...]]:
        """Those in which no switch surely gains, but the intervals leave room for one."""
        return [self._names(each) for each in self._profiles if self._is_stable(each) is None]

    @cached_property
    def replicator(self) -> Replicator:
        """The dynamics of one population, whose members are dealt to the seats at random."""
        return Replicator(self.payoffs[..., _VALUE])

    def evolve(
        self, start: Sequence[float] | Mapping[str, float] | None = None
    ) -> dict[str, float]:
        """Each policy's share in the long run, from these shares, or by default from even ones."""
        if isinstance(start, Mapping):
            given = inputs.table("policy", start, self.policies)
            start = [given.get(name, 0) for name in self.policies]
        shares = np.ones(len(self.policies)) if start is None else inputs.numbers("start", start)
        if len(shares) != len(self.policies) or shares.min() < 0 or not shares.any():
            raise CaosError(f"start needs {len(self.policies)} shares, none negative and not all 0")
        return self._shares(self.replicator.path(shares / shares.sum())[-1])

    @cached_property
    def populations(self) -> list[dict[str, dict[str, float]]]:
        """The `start` and `end` of a population: from even shares, and from mostly each policy."""
        count = len(self.policies)
        mostly = np.where(np.eye(count), _MAJORITY, (1 - _MAJORITY) / (count - 1))
        starts = [np.full(count, 1 / count), *mostly]
        return [{"start": self._shares(each), "end": self.evolve(each.tolist())} for each in starts]

    def payoff_tables(self) -> list[Floats]:
        """Each seat's payoff in every line-up, as OpenSpiel's `alpharank.compute` takes them."""
        return list(np.moveaxis(self.payoffs[..., _VALUE].round(_PLACES), -1, 0))

    def to_nfg(self) -> str:
        """The text of a Gambit `.nfg` file, in which the first seat's policy changes fastest."""
        seats = " ".join(f'"agent_{seat}"' for seat in range(self.agents))
        names = " ".join(map(_quoted, _nfg_labels(self.policies)))
        by_lineup = np.stack([table.ravel(order="F") for table in self.payoff_tables()], axis=1)
        precision = "exact" if self.episodes is None else f"from {self.episodes} episodes"
        lines = [
            f"NFG 1 R {_quoted(_nfg_labels([self.setting])[0])} {{ {seats} }}",
            "{ " + " ".join([f"{{ {names} }}"] * self.agents) + " }",
            f'"Expected payoffs, {precision}."',
            "",
            *(" ".join(f"{each + 0.0:.{_PLACES}f}" for each in row) for row in by_lineup),
        ]
        return "\n".join(lines) + "\n"

    def to_frame(self) -> "pd.DataFrame":
        """A row for each line-up."""
        import pandas as pd

        return pd.DataFrame(profile_rows(self.to_dict()))

    def to_dict(self) -> dict[str, Any]:
        """What `caos tournament --json` prints."""
        plain = ("game", "setting", "seed", "episodes", "symmetric")
        invasions = [each._asdict() | columns(gain=each.gain) for each in self.invasions]
        return {
            "version": TOURNAMENT_VERSION,
            **{key: getattr(self, key) for key in plain},
            "approximate": self.game["approximate"],
            "policies": list(self.policies),
            "profiles": list(map(self._profile, self._profiles)),
            "invasions": invasions,
            "stable": list(map(list, self.stable)),
            "maybe_stable": list(map(list, self.maybe_stable)),
            "populations": self.populations,
            "notes": list(self.notes),
        }

    def _repr_html_(self) -> str:
        first, *rest = (f"<p>{html.escape(line)}</p>" for line in (self.setting, *self.notes))
        return "".join([first, self.to_frame().to_html(index=False, max_rows=64), *rest])

    @cached_property
    def _profiles(self) -> list[tuple[int, ...]]:
        return list(np.ndindex(self.exact.shape))

    def _profile(self, profile: tuple[int, ...]) -> dict[str, Any]:
        return {
            "policies": list(self._names(profile)),
            "payoffs": self.payoffs[profile][:, _VALUE].tolist(),
            "intervals": self.payoffs[profile][:, _LOW:].tolist(),
            "exact": bool(self.exact[profile]),
            "stable": self._is_stable(profile),
        }

    def _is_stable(self, profile: tuple[int, ...]) -> bool | None:
        _, low, high = self.gains[profile].max(axis=(0, 1))
        return False if low > TIE else True if high <= TIE else None

    def _names(self, profile: tuple[int, ...]) -> tuple[str, ...]:
        return tuple(self.policies[number] for number in profile)

    def _shares(self, shares: Floats) -> dict[str, float]:
        return dict(zip(self.policies, shares.round(6).tolist(), strict=True))


def profile_rows(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The `profiles` of `Tournament.to_dict`, as flat rows."""
    rows = []
    for profile in document["profiles"]:
        row = {f"policy_{seat}": name for seat, name in enumerate(profile["policies"])}
        for seat, payoff in enumerate(profile["payoffs"]):
            row |= columns(**{f"payoff_{seat}": Estimate(payoff, *profile["intervals"][seat])})
        rows.append(row | {key: profile[key] for key in ("exact", "stable")})
    return rows


def _rank(gain: Floats) -> tuple[bool, float]:
    return bool(gain[_LOW] > TIE), round(float(gain[_VALUE]), _PLACES)


def _nfg_labels(names: Sequence[str]) -> list[str]:
    """Gambit's labels are different from each other, printable ASCII, and singly spaced."""
    labels: list[str] = []
    for name in names:
        plain = "".join(c if " " <= c <= "~" and c != "\\" else "?" for c in name)
        labels.append(unused_name(" ".join(plain.split()) or "?", labels))
    return labels


def _quoted(label: str) -> str:
    return '"' + label.replace('"', '\\"') + '"'
