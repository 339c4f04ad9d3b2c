"""Animate the default game twice on the same luck: all comply, and then agent 0 cheats.

python scripts/animate_episode.py docs/figures/episode.gif
"""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer
from PIL import Image

from caos_agents import Game
from caos_agents.scripted import play_episode
from caos_env import History, Phase
from caos_env.drawing import episode_figure

#: The captions are written for the episode of this seed.
SEED = 23
COMPLYING = {
    Phase.ACT: "each pulls the arm that the team gives her",
    Phase.SHOW: "each shows which arm she pulled",
    Phase.TELL: "the arms are right, so each tells her reward",
}
CHEATING = {
    Phase.ACT: "she pulls an arm of her own",
    Phase.SHOW: "her arm gives her away",
    Phase.TELL: "nobody tells her a reward",
}
#: How long a frame stays, in milliseconds.
SLOW, QUICK, LAST = 1700, 450, 2500


def frames(
    episode: History, title: str, together: dict[Phase, str], alone: str
) -> Iterator[tuple[Image.Image, int]]:
    """A frame for each phase of a round with messages, and one for any other round."""
    phases, so_far = episode.settings.phases, History(episode.settings, episode.seed)
    for step, moves in enumerate(episode.moves):
        so_far.moves.append(moves)
        round, phase = episode.rounds[step // len(phases)], phases[step % len(phases)]
        if round.messages:
            yield picture(so_far, f"{title}: {together[phase]}"), SLOW // round.number
        elif phase is Phase.ACT:
            last = round is episode.rounds[-1]
            yield picture(so_far, f"{title}: {alone}"), LAST if last else QUICK


def picture(history: History, caption: str) -> Image.Image:
    figure, png = episode_figure(history), io.BytesIO()
    figure.suptitle(caption, x=0.025, y=1.07, ha="left", size=16, weight="bold")
    figure.savefig(png, dpi=80, bbox_inches=figure.bbox_inches.padded(0, 0.2).translated(0, 0.2))
    return Image.open(png).convert("RGB")


def main(out: Annotated[Path, typer.Argument()] = Path("episode.gif")) -> None:
    game = Game()
    honest, caught = (
        play_episode(game.settings, game.profile(cheats), seed=SEED)
        for cheats in ({}, {0: game.deviator("exploit-once")})
    )
    images, durations = zip(
        *frames(honest, "All comply", COMPLYING, "sharing no longer pays, so each plays alone"),
        *frames(caught, "Agent 0 cheats", CHEATING, "the sharing is over for good"),
        strict=True,
    )
    # With one palette, a frame stores only what has changed.
    palette = images[-1].quantize(64, Image.Quantize.FASTOCTREE)
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    first.save(out, save_all=True, append_images=rest, duration=durations, loop=0)
    print(f"wrote {out}")


if __name__ == "__main__":
    typer.run(main)
