"""One seat among scripted agents: the batched core, and its Gymnasium form."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from caos_agents.game import Game
from caos_agents.gamefile import GameLike as GameLike
from caos_agents.gamefile import game_from as game_from
from caos_agents.learned.features.kinds import Advised, senses_for
from caos_agents.learned.shaping import Shaping
from caos_agents.scripted import Policy, Table
from caos_agents.scripted.pact import Pact
from caos_env import CaosError, History, Move, Phase, Settings, View
from caos_env.adapters.episode import COMPILER
from caos_env.adapters.rendering import RENDER_FPS, RENDER_MODES, Screen, checked_mode
from caos_env.adapters.vector import SeedStream
from caos_env.arrays import Array, Bools, Floats, Floats32, Seeds
from caos_env.batch import check_batch_size
from caos_env.history import history_of
from caos_env.rules import Moves
from caos_env.support import inputs

if TYPE_CHECKING:
    from caos_agents.admission import LineUpLike


def episode_length(settings: Settings) -> int:
    """The number of steps up to and including the last pull."""
    return (settings.horizon - 1) * len(settings.phases) + settings.phases.index(Phase.ACT) + 1


def lineup_of(game: Game, among: "LineUpLike | None", seats: Sequence[int]) -> list[Policy]:
    """A policy for every seat, of which a learner is to take `seats`."""
    from caos_agents.admission import admit_all  # It imports this package.

    lineup = admit_all(game, among)
    for seat, policy in enumerate(lineup):
        if isinstance(policy, Pact) and seat not in seats and set(policy.seats) & set(seats):
            raise CaosError(f"a learner can't take a part of the pact in seats {policy.seats}")
    return lineup


class Seat:
    """A batch of episodes in which the caller moves for one seat, and the others comply.

    With `among`, the others play that line-up instead. Her own entry in it is ignored.

    The episodes end together, with the last pull, since later messages gain her nothing. What she
    pays to tell is a negative reward. With `advised`, she is shown the mechanism's own move. With
    `shaped`, rewards have less noise, and their expected sum is her payoff less a constant.
    """

    def __init__(
        self,
        game: Game,
        seat: int = 0,
        episodes: int = 256,
        *,
        advised: Advised = False,
        shaped: bool = False,
        among: "LineUpLike | None" = None,
    ) -> None:
        self.game = game = game_from(game, {})
        self.seat = game.checked_seat(seat)
        self.episodes = inputs.whole("episodes", episodes, 1, 2**62)
        check_batch_size(game.settings, self.episodes)
        self.senses = senses_for(game, advised)
        self.shaped = inputs.truth("shaped", shaped)
        self._policies: list[Policy | None] = [*lineup_of(game, among, [self.seat])]
        self._policies[self.seat] = None
        self._stream = SeedStream(self.episodes)
        #: Whether no episode is under way.
        self.done = True
        self.phase = game.settings.phases[0]
        #: Set it before a reset, for `history` to work.
        self.records = False
        self._moves: list[Moves] | None = None

    def reset(self, seed: int | None = None) -> Floats32:
        """Start new episodes, the i-th from `seed + i`, and return `[episodes, size]` inputs."""
        return self.start(self._stream.next(seed))

    def start(self, seeds: Seeds) -> Floats32:
        """`reset`, with a seed for each episode."""
        self._table = Table(self.game.settings, self._policies, seeds)
        self._moves = [] if self.records else None
        self._memory = self.senses.start(self.seat, len(seeds))
        if self.shaped:
            self.shaping = Shaping(self._table.batch)
        #: `[episodes]`: how many of her actions were masked out, and took their harmless meaning.
        self.masked = np.zeros(len(seeds), np.int64)
        return self._observe()

    def step(self, actions: Array) -> tuple[Floats32, Floats, bool]:
        """Play a phase. Returns her next inputs, her rewards, and whether the episodes are over."""
        if self.done:
            raise CaosError("no episode is under way: call reset() first")
        phase, coder = self.phase, self.senses.actions
        checked = coder.checked(actions, self.view.episodes)
        moves, masked = coder.decode_seats(phase, checked[:, None], self.seat)
        move = Move(moves.choices[:, 0], moves.recipients[:, 0])
        self.masked += masked[:, 0]
        move = self.senses.commit(self.view, self._memory, self.advice, move)
        drawn = self._table.step({self.seat: move})
        if self._moves is not None:
            self._moves.append(self._table.moves)
        rewards = drawn[:, self.seat]
        if self.shaped and phase is Phase.ACT:
            rewards = self.shaping.score(self._table.moves.choices, drawn)[:, self.seat]
        return self._observe(), rewards, self.done

    def action_mask(self) -> Bools:
        """Which actions mean something now, the same in all the episodes, in a new array."""
        return self.senses.masks[self.phase].copy()

    def history(self, episode: int = 0) -> History:
        """One of the episodes so far, to narrate or draw."""
        if self._moves is None:
            raise CaosError("call reset() first" if self.records else "no moves are recorded")
        return history_of(self._table.batch, self._moves, episode)

    def _observe(self) -> Floats32:
        view = self._table.batch.view(self.seat)
        if view.phase is Phase.TELL:  # Being shown arms taught her nothing about them.
            view.posterior_means = self.view.posterior_means
        self.view: View = view
        self.phase = view.phase
        self.done = not self.senses.matters(self.view.round, self.phase)
        seen, self.advice = self.senses.read(self.view, self._memory)
        return seen


class SeatEnv(gymnasium.Env[Floats32, Any]):
    """A `Seat` of one episode, for any single-agent library. `keys` are those of a game file."""

    observation_space: "Box[Any]"  # Not generic in the Gymnasium that RLlib pins.
    metadata: ClassVar[dict[str, Any]] = {  # type: ignore[misc]
        "render_modes": list(RENDER_MODES),
        "render_fps": RENDER_FPS,
    }

    def __init__(
        self,
        game: GameLike = None,
        seat: int = 0,
        *,
        advised: Advised = False,
        shaped: bool = False,
        among: "LineUpLike | None" = None,
        render_mode: str | None = None,
        **keys: Any,
    ) -> None:
        self.game = game_from(game, keys, ("seat", "advised", "shaped", "among", "render_mode"))
        self.render_mode = checked_mode(render_mode)
        #: The batch of one episode that it steps.
        self.core = Seat(self.game, seat, 1, advised=advised, shaped=shaped, among=among)
        self.core.records = self.render_mode is not None
        self.observation_space = self.core.senses.space()
        self.action_space = self.core.senses.actions.space()
        self._screen = Screen()

    @COMPILER.unawaited()
    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        seen = self.core.reset(seed)
        super().reset(seed=None if seed is None else int(seed))
        return seen[0], self._info()

    @COMPILER.unawaited()
    def step(self, action: Any) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        seen, rewards, done = self.core.step(self.core.senses.actions.checked(action)[None])
        if self.render_mode == "human":
            self.render()
        return seen[0], float(rewards[0]), done, False, self._info()

    def action_masks(self) -> Bools:
        """Which actions mean something now, under the name that MaskablePPO asks for."""
        return self.core.action_mask()

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        fps = self.metadata["render_fps"]
        return self._screen.render(self.core.history(), self.render_mode, fps)

    def close(self) -> None:
        self._screen.close()

    def _info(self) -> dict[str, Any]:
        info: dict[str, Any] = {"masked_actions": int(self.core.masked[0])}
        if not self.action_space.shape:
            info["action_mask"] = self.action_masks().astype(np.int8)
        return info
