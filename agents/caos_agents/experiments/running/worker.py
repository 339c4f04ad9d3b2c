"""A worker process: reads a parcel and then cells from standard input, and answers each cell."""

import io
import json
import os
import pickle
import queue
import sys
import threading

from caos_agents.experiments.cells import Cell
from caos_agents.experiments.running.runner import Runner


class _NoTerminal(io.TextIOWrapper):
    """Keeps a cell's progress bars from drawing over the sweep's."""

    def isatty(self) -> bool:
        return False


def _take_pipes() -> tuple[io.BufferedReader, io.BufferedWriter]:
    """Move the sweep's pipes off descriptors 0 and 1.

    What a plugin reads or prints must not get among the cells. And on Windows, loading SciPy's
    BLAS hangs while a thread is blocked on standard input (NumPy issue 24290).
    """
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    os.dup2(2, 1)
    sys.stdout = sys.stderr = _NoTerminal(
        sys.stderr.buffer, sys.stderr.encoding, "backslashreplace", line_buffering=True
    )
    return pipes


def _listen(requests: io.BufferedReader, cells: queue.SimpleQueue[bytes]) -> None:
    """The input ends when the sweep does, even by `kill -9`. Leave then, in mid-cell too."""
    for line in requests:
        cells.put(line)
    os._exit(0)


def main() -> None:
    """Serve until the input ends."""
    requests, answers = _take_pipes()
    try:
        parcel = pickle.load(requests)
    except (EOFError, pickle.UnpicklingError):  # The sweep has ended already.
        return
    cells: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, cells), daemon=True).start()
    runner = Runner(parcel.unpack)
    while True:
        answers.write(runner.run(Cell(json.loads(cells.get()))).encode())
        answers.flush()


if __name__ == "__main__":
    main()
