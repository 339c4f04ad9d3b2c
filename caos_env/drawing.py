"""An episode as a picture: arms, rewards, who told whom, lies, alarms and lost messages.

Colour never carries a meaning alone in the storyboard: arms are numbered, and each kind of message
has a line of its own. The colours are Okabe and Ito's, which colour-blind readers can tell apart.
"""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap, to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Patch
from matplotlib.style import context as styled
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from caos_env.arrays import Floats
from caos_env.history import History, Message, Round
from caos_env.priors.kinds import Prior
from caos_env.settings import Phase

__all__ = ["Picture", "Window", "episode_figure", "frame"]

#: Past these, arrows are too many to follow, and the storyboard gives way to heat maps.
MOST_AGENTS, MOST_ROUNDS = 6, 12
#: A frame of a longer game scrolls: it holds this many rounds, as a storyboard or as heat maps.
FRAME_ROUNDS, FRAME_ROUNDS_OF_MAPS = 8, 100

_DPI = 100
_INK, _GREY, _ALERT = "#222222", "#8a8a8a", "#d55e00"
_ARM_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#f0e442")
_HALF_WIDTH, _HALF_HEIGHT = 0.2, 0.27
#: What one agent sent another in a round. Only the last kind that applies is drawn.
_LINES: dict[str, dict[str, Any]] = {
    "shows her arm only": {"color": _GREY, "linestyle": (0, (1, 2)), "linewidth": 1.3},
    "relays only": {"color": _GREY, "linestyle": "-.", "linewidth": 1.2},
    "tells her reward": {"color": _INK, "linestyle": "-", "linewidth": 1.2},
    "lies": {"color": _ALERT, "linestyle": (0, (4, 1.5)), "linewidth": 2.0},
}
_SHOWS, _RELAYS, _TELLS, _LIES = _LINES
_ALARM: dict[str, Any] = {"marker": "^", "color": _ALERT, "markersize": 9, "linestyle": ""}
#: A cross on an arrow, by the kind of message that was lost. Each has its place along the arrow.
_LOST: dict[Phase, tuple[str, float, dict[str, Any]]] = {
    Phase.SHOW: ("show lost", 0.1, {"marker": "X", "markerfacecolor": "white"}),
    Phase.TELL: ("tell lost", 0.78, {"marker": "X"}),
    Phase.RELAY: ("relay lost", 0.23, {"marker": "P"}),
}
_CROSS: dict[str, Any] = {"color": _ALERT, "markersize": 8, "linestyle": "", "zorder": 4}


class Picture(Figure):
    """A figure that a notebook shows by itself. A plain one shows only once pyplot has drawn."""

    @styled("default")  # Ticks are made as it is drawn, from the settings of that moment.
    def draw(self, renderer: Any) -> None:
        super().draw(renderer)

    @styled("default")
    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png", dpi="figure")
        return png.getvalue()


@styled("default")
def episode_figure(history: History) -> Figure:
    """The whole episode so far: a storyboard, or heat maps if the game is long or the team large.

    In a storyboard, the first axes have round `t` of agent `i` at `(t, i)`, for your own notes.
    """
    settings = history.settings
    small = settings.agents <= MOST_AGENTS and settings.horizon <= MOST_ROUNDS
    draw = _storyboard if small else _heat_maps
    return draw(history, range(1, settings.horizon + 1))


@styled("default")
def frame(history: History) -> NDArray[np.uint8]:
    """The latest rounds as `[height, width, 3]` pixels. A game's frames all have one size."""
    small = history.settings.agents <= MOST_AGENTS
    draw, most = (_storyboard, FRAME_ROUNDS) if small else (_heat_maps, FRAME_ROUNDS_OF_MAPS)
    width = min(most, history.settings.horizon)
    first = max(1, len(history.rounds) - width + 1)
    canvas: Any = FigureCanvasAgg(draw(history, range(first, first + width)))
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


class Window:
    """Shows frames on the screen, `fps` a second. With no display it warns once, and shows none."""

    def __init__(self, fps: float) -> None:
        self._seconds = 1 / fps
        self._figure: Figure | None = None

    def show(self, frame: NDArray[np.uint8]) -> None:
        """Show a frame, and wait until the next is due. A window that the user closed stays so."""
        from matplotlib import pyplot

        figure = self._figure = self._figure or self._open(frame)
        if pyplot.fignum_exists(figure.number):
            figure.axes[0].images[0].set_data(frame)
            figure.canvas.draw_idle()
            figure.canvas.start_event_loop(self._seconds)

    def close(self) -> None:
        """Close the window, if one is open."""
        if self._figure is not None:
            from matplotlib import pyplot

            pyplot.close(self._figure)
            self._figure = None

    def _open(self, frame: NDArray[np.uint8]) -> Figure:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(frame.shape[1] / _DPI, frame.shape[0] / _DPI), dpi=_DPI)
        figure.add_axes((0, 0, 1, 1), xticks=[], yticks=[], frameon=False).imshow(frame)
        if figure.canvas.required_interactive_framework is None:
            warnings.warn("there is no display to draw on; try 'rgb_array'", stacklevel=2)
            pyplot.close(figure)
        else:
            figure.show()
        return figure


def _new_figure(width: float, height: float, **options: Any) -> Figure:
    # Video encoders want whole blocks of 16 pixels. The half pixel guards against rounding down.
    across, down = ((16 * np.ceil(side * _DPI / 16) + 0.5) / _DPI for side in (width, height))
    return Picture((across, down), dpi=_DPI, facecolor="white", **options)


def _played(history: History, numbers: range) -> list[Round]:
    return history.rounds[numbers.start - 1 : numbers.stop - 1]


def _arm_colours(arms: int) -> list[str]:
    if arms <= len(_ARM_COLOURS):
        return list(_ARM_COLOURS[:arms])
    return [to_hex(tuple(colour)) for colour in colormaps["viridis"](np.linspace(0, 0.95, arms))]


def _is_lie(round: Round, message: Message) -> bool:
    """Whether the sender made it up. To relay another's lie is not to lie."""
    return message.phase is not Phase.RELAY and not round.is_true(message.facts[0])


def _storyboard(history: History, numbers: range) -> Figure:
    """A column for each round and a row for each agent. Messages point into the next round."""
    agents, rounds = history.settings.agents, _played(history, numbers)
    span = 1.4 * (len(numbers) + 0.5)
    figure = _new_figure(max(span + 1.2, 8), 1.4 + 0.9 * agents)
    width, height = figure.get_size_inches()
    left = (width - span) / 2 + 0.25
    axes = figure.add_axes((left / width, 0.8 / height, span / width, 1 - 1.3 / height))
    axes.set(xlim=(numbers[0] - 0.35, numbers.stop + 0.15), ylim=(agents - 0.5, -0.5))
    total = "net total" if history.settings.tell_cost else "total"
    axes.set_xticks([*numbers, numbers.stop], [*(f"round {t}" for t in numbers), total])
    axes.set_yticks(range(agents), [f"agent {agent}" for agent in range(agents)])
    axes.tick_params(length=0, labeltop=True, labelbottom=False, labelsize=10.5, colors=_INK)
    axes.spines[:].set_visible(False)
    colours, kinds = _arm_colours(history.settings.arms), set()
    losses: set[Phase] = set()
    for round in rounds:
        _draw_pulls(axes, round, colours, history.settings.prior)
        _draw_warnings(axes, round)
        for (sender, recipient), kind in _links(round).items():
            _draw_arrow(axes, round.number, sender, recipient, kind)
            kinds.add(kind)
        losses |= _draw_losses(axes, round, history.settings.phases)
    for agent, payoff in enumerate(history.payoffs):
        label = f"{payoff:.2f}".removesuffix(".00")
        axes.text(numbers.stop, agent, label, ha="center", va="center", weight="bold")
    keys: list[Artist] = [Line2D([], [], label=k, **_LINES[k]) for k in _LINES if k in kinds]
    for label, _, look in (_LOST[phase] for phase in sorted(losses)):
        keys.append(Line2D([], [], label=label, **look, **_CROSS))
    if any(round.alarms for round in rounds):
        keys.append(Line2D([], [], label="raises the alarm", **_ALARM))
    _legend(figure, keys, 0.38 / height)
    _legend(figure, _arm_keys(history.means, colours), 0.06 / height)
    return figure


def _draw_pulls(axes: Axes, round: Round, colours: Sequence[str], prior: Prior) -> None:
    """A box in the arm's colour for each pull, filled the more deeply the more it paid."""
    low, high = prior.reward_range
    for agent, (arm, reward) in enumerate(zip(round.arms, round.rewards, strict=True)):
        depth = float(reward > 0) if prior.noise else (reward - low) / (high - low)
        red, green, blue = (depth * part + (1 - depth) for part in to_rgb(colours[arm]))
        fill = red, green, blue
        corner = round.number - _HALF_WIDTH, agent - _HALF_HEIGHT
        shape = corner, 2 * _HALF_WIDTH, 2 * _HALF_HEIGHT, "round,pad=0,rounding_size=0.05"
        axes.add_patch(FancyBboxPatch(*shape, fc=fill, ec=colours[arm], lw=2, mutation_aspect=1.5))
        dark = np.dot(fill, (0.3, 0.59, 0.11)) < 0.5
        style: dict[str, Any] = {"ha": "center", "va": "center", "c": "white" if dark else _INK}
        paid = f"{reward:+.2f}" if prior.noise else f"{reward:+.5g}" if reward else "0"
        axes.text(round.number, agent - 0.11, f"arm {arm}", size=9, **style)
        axes.text(round.number, agent + 0.13, paid, size=10, weight="bold", **style)


def _draw_warnings(axes: Axes, round: Round) -> None:
    for agent in round.alarms:
        axes.plot(round.number, agent - _HALF_HEIGHT - 0.11, **_ALARM)
    arrived = (each for each in round.messages if each.reached)
    lies = {each.sender: each.rejected for each in arrived if _is_lie(round, each)}
    for liar, caught in lies.items():
        label, below = "lie caught" if caught else "lie believed", liar + _HALF_HEIGHT + 0.04
        axes.text(round.number, below, label, ha="center", va="top", size=8.5, c=_ALERT)


def _draw_losses(axes: Axes, round: Round, phases: Sequence[Phase]) -> set[Phase]:
    """Cross each message that didn't arrive, and return their kinds."""
    lost = [each for each in round.messages if each.lost and each.phase in phases]
    for message in lost:
        _, place, look = _LOST[message.phase]
        for recipient in message.lost:
            start, end = _ends(round.number, message.sender, recipient)
            axes.plot(*start + place * (end - start), **look, **_CROSS)
    return {each.phase for each in lost}


def _links(round: Round) -> dict[tuple[int, int], str]:
    """For each sender and recipient, the weightiest kind of message between them."""
    of_phase = {Phase.SHOW: _SHOWS, Phase.TELL: _TELLS, Phase.RELAY: _RELAYS}
    sent = [
        (_LIES if _is_lie(round, message) else of_phase[message.phase], message)
        for message in round.messages
        if message.facts or message.lost
    ]
    sent.sort(key=lambda each: list(_LINES).index(each[0]))
    return {(each.sender, to): kind for kind, each in sent for to in each.recipients}


def _ends(number: int, sender: int, recipient: int) -> tuple[Floats, Floats]:
    """Where an arrow starts and ends. Arrows fan out along a box, to keep their heads apart."""
    lean = 0.22 * np.tanh((recipient - sender) / 2)
    start = np.array([number + _HALF_WIDTH + 0.02, sender + lean])
    end = np.array([number + 1 - _HALF_WIDTH - 0.02, recipient - lean])
    return start, end


def _draw_arrow(axes: Axes, number: int, sender: int, recipient: int, kind: str) -> None:
    start, end = _ends(number, sender, recipient)
    neck = tuple(end + 0.02 * (start - end))
    axes.plot(*zip(start, end + 0.04 * (start - end), strict=True), **_LINES[kind])
    head: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 13, "shrinkA": 0, "shrinkB": 0}
    axes.add_patch(FancyArrowPatch(neck, tuple(end), color=_LINES[kind]["color"], lw=0, **head))


def _arm_keys(means: Sequence[float], colours: Sequence[str]) -> list[Artist]:
    """The arms' true means. Of many arms, the best few."""
    best = sorted(np.argsort(np.negative(means), kind="stable")[:4])
    return [Patch(color=colours[arm], label=f"arm {arm}: mean {means[arm]:.2f}") for arm in best]


def _legend(figure: Figure, keys: Sequence[Artist], height: float) -> None:
    if keys:
        style: dict[str, Any] = {"frameon": False, "fontsize": 9.5, "columnspacing": 1.5}
        figure.legend(
            handles=keys, loc="lower center", bbox_to_anchor=(0.5, height), ncols=len(keys), **style
        )


def _heat_maps(history: History, numbers: range) -> Figure:
    """Three maps of agents by rounds: the arm, its reward, and how many agents told her theirs."""
    settings, rounds = history.settings, _played(history, numbers)
    figure = _new_figure(9.6, 6.4, layout="constrained")
    maps = np.full((3, settings.agents, len(rounds) or 1), np.nan, np.float32)
    for column, round in enumerate(rounds):
        if round.arms:
            maps[:, :, column] = round.arms, round.rewards, _times_told(round, settings.agents)
    best, prior = int(np.argmax(history.means)), settings.prior
    least, most = (None, None) if prior.noise else prior.reward_range
    arm_colours = ListedColormap(_arm_colours(settings.arms))
    styles: dict[str, tuple[Any, float | None, float | None]] = {
        f"arm pulled (the best is arm {best})": (arm_colours, -0.5, settings.arms - 0.5),
        "reward": ("cividis", least, most),
        "agents who told her their reward": ("Blues", 0, max(settings.agents - 1, 1)),
    }
    panels = figure.subplots(3, sharex=True, sharey=True)
    edges = numbers[0] - 0.5, numbers[0] + maps.shape[2] - 0.5, settings.agents - 0.5, -0.5
    for axes, cells, (title, (colours, low, high)) in zip(
        panels, maps, styles.items(), strict=True
    ):
        image = axes.imshow(cells, colours, vmin=low, vmax=high, aspect="auto", extent=edges)
        image.set_interpolation("nearest")
        figure.colorbar(image, ticks=MaxNLocator(4, integer=True), pad=0.01, aspect=10)
        axes.set_title(title, loc="left", size=10.5)
        axes.set(ylabel="agent", xlim=(numbers[0] - 0.5, numbers[-1] + 0.5))
        axes.locator_params(integer=True, min_n_ticks=1)
    panels[-1].set_xlabel("round")
    _mark_warnings(panels[-1], rounds)
    return figure


def _times_told(round: Round, agents: int) -> NDArray[np.int64]:
    times = np.zeros(agents, np.int64)
    for message in round.messages:
        if message.phase is Phase.TELL and not message.rejected:
            times[list(message.reached)] += 1
    return times


def _mark_warnings(axes: Axes, rounds: Sequence[Round]) -> None:
    alarms = [(round.number, agent) for round in rounds for agent in round.alarms]
    lies = [(r.number, each.sender) for r in rounds for each in r.messages if _is_lie(r, each)]
    for cells, marker, label in ((alarms, "^", "raises the alarm"), (lies, "x", _LIES)):
        if cells:
            style: dict[str, Any] = _ALARM | {"marker": marker, "markersize": 4}
            axes.plot(*zip(*cells, strict=True), label=label, **style)
    if alarms or lies:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, frameon=False)
