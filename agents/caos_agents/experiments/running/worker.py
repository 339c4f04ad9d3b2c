"""A worker process: reads cells from standard input, and answers each on standard output."""

import io
import json
import os
import queue
import sys
import threading

from caos_agents.experiments.cells import Cell
from caos_agents.experiments.running.measuring import run_cell


class _NoTerminal(io.TextIOWrapper):
    """Keeps a cell's progress bars from drawing over the sweep's."""

    def isatty(self) -> bool:
        return False


def _listen(requests: io.BufferedReader, cells: queue.SimpleQueue[bytes]) -> None:
    """The input ends when the sweep does, even by `kill -9`. Leave then, in mid-cell too."""
    for line in requests:
        cells.put(line)
    os._exit(0)


def main(plugins: list[str]) -> None:
    """Serve until the input ends."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a plugin prints must not get among the answers.
    sys.stdout = sys.stderr = _NoTerminal(sys.stderr.buffer, line_buffering=True)
    cells: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, cells), daemon=True).start()
    while True:
        answers.write(run_cell(Cell(json.loads(cells.get())), plugins).encode())
        answers.flush()


if __name__ == "__main__":
    main(sys.argv[1:])
