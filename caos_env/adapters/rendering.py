"""The render modes that every form of the environment shares."""

from typing import Any

from caos_env.history import History
from caos_env.narration import narrate
from caos_env.support import inputs

RENDER_MODES = ("ansi", "rgb_array", "human")
RENDER_FPS = 2


def checked_mode(mode: object) -> str | None:
    """`mode` as one of `RENDER_MODES`, or None for no rendering."""
    return inputs.one_of("render_mode", mode, RENDER_MODES) if mode else None


class Screen:
    """Renders episodes, and owns the window of the `"human"` mode. A copy opens its own."""

    def __init__(self) -> None:
        self._window: Any = None

    def render(self, history: History, mode: str, fps: float) -> Any:
        """The episode so far, as text, as pixels, or in the window."""
        if mode == "ansi":
            return narrate(history)
        from caos_env import drawing

        frame = drawing.frame(history)
        if mode == "rgb_array":
            return frame
        self._window = self._window or drawing.Window(fps)
        return self._window.show(frame)

    def close(self) -> None:
        """Close the window, if one is open."""
        if self._window is not None:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return {"_window": None}
