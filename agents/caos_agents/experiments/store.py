"""A folder of results: `index.json` lists the cells, and each has a file of its own in `cells/`.

A cell's file is named by a digest of its settings, so other settings can never be taken for it.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from caos_agents import files
from caos_agents.files import PathLike, shown
from caos_env import CaosError

#: Of the index and of the cells.
STORE_VERSION = 1
MAX_FILE_BYTES = 1_000_000_000

#: The commands that each keep a folder of that name, inside the one that they are given.
COMPARISONS = ("score", "tournament", "baselines")

#: A stored cell: plain data. docs/sweeps.md lists its keys.
Record = dict[str, Any]


class Index(NamedTuple):
    """Which cells make up the folder's results."""

    #: "sweep", "audit", or one of `COMPARISONS`.
    kind: str
    cells: list[str]


def digest(data: object) -> str:
    """A short name for plain data, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:20]


class Store:
    """Anyone may read at any time. Writing needs `locked`."""

    def __init__(self, folder: PathLike) -> None:
        if folder == "":
            raise CaosError("the folder's name is empty")
        self.folder = Path(folder)
        self._index = self.folder / "index.json"

    def exists(self) -> bool:
        """Whether the folder has an index."""
        return self._index.is_file()

    def comparisons(self) -> dict[str, "Store"]:
        """The stores of scores, of a tournament and of baselines that it holds, or that it is."""
        if self.exists() and (kind := self.index().kind) in COMPARISONS:
            return {kind: self}
        inside = {kind: Store(self.folder / kind) for kind in COMPARISONS}
        return {k: each for k, each in inside.items() if each.exists() and each.index().kind == k}

    def index(self) -> Index:
        """The index. A folder that has none is an error."""
        if not self.exists():
            inside = " or ".join(shown(each.folder) for each in self.comparisons().values())
            hint = f"try {inside}" if inside else "commands store them with --out"
            raise CaosError(f"{shown(self.folder)} holds no results; {hint}")
        stored = _read(self._index)
        if stored is None or not _is_index(stored):
            raise CaosError(
                f"{shown(self._index)} is damaged or not ours; move it away and run again"
            )
        return Index(stored["kind"], stored["cells"])

    def record(self, cell: str) -> Record | None:
        """A stored cell, or `None` if it is missing or damaged."""
        path = self._cell_path(cell)
        record = _read(path) if path.is_file() else None
        return record if record and record.get("id") == cell else None

    def records(self, cells: Iterable[str]) -> Iterator[Record]:
        """Those of the cells that are stored, whether they finished or failed."""
        return filter(None, map(self.record, cells))

    def is_done(self, cell: str) -> bool:
        """Whether the cell has finished, and is intact."""
        record = self.record(cell)
        return record is not None and record["status"] == "done"

    @contextmanager
    def locked(self, kind: str) -> Iterator[list[str]]:
        """Become the folder's only writer, and yield the cells that its index lists so far."""
        self._listed(kind)  # Before anything is created in a folder that isn't ours.
        files.make_folder(self.folder)
        lock = FileLock(self.folder / ".lock", blocking=False)
        try:
            lock.acquire()
        except Timeout:
            raise CaosError(
                f"another run is writing to {shown(self.folder)}; wait, or choose another folder"
            ) from None
        except OSError as error:
            raise CaosError(f"can't write to {shown(self.folder)}: {error.strerror}") from error
        try:
            self._remove_drafts()
            yield self._listed(kind)
        finally:
            lock.release()

    def write_index(self, index: Index) -> None:
        """Say which cells are the results from now on."""
        files.make_folder(self.folder / "cells")
        _write(self._index, index._asdict())

    def write(self, record: Record, policies: Mapping[str, bytes]) -> None:
        """Store a cell. Its policies go first, so a stored cell never lacks one."""
        for name, content in policies.items():
            folder = files.make_folder(self.folder / "policies")
            files.write_atomically(folder / Path(name).name, content)
        files.make_folder(self.folder / "cells")
        _write(self._cell_path(record["id"]), record)

    def _cell_path(self, cell: str) -> Path:
        return self.folder / "cells" / f"{cell}.json"

    def _listed(self, kind: str) -> list[str]:
        if self._index.exists():
            index = self.index()
            if index.kind != kind:
                raise CaosError(
                    f"{shown(self.folder)} holds the results of `caos {index.kind}`; "
                    "choose another folder"
                )
            return index.cells
        table = self.folder / "results.csv"
        if table.exists() and not (self.folder / "cells").is_dir():
            raise CaosError(f"{shown(table)} is not ours, and would be lost; choose another folder")
        return []

    def _remove_drafts(self) -> None:
        """A writer that is killed leaves the file that it was about to move into place."""
        for part in ("cells", "policies"):
            for draft in (self.folder / part).glob(".caos-*.tmp"):
                with suppress(OSError):
                    draft.unlink()


def _is_index(stored: Record) -> bool:
    cells = stored.get("cells")
    named = isinstance(cells, list) and all(isinstance(c, str) and c.isalnum() for c in cells)
    return named and stored.get("kind") in ("sweep", "audit", *COMPARISONS)


def _write(path: Path, body: Record) -> None:
    stored = {"format": "caos-results", "version": STORE_VERSION, **body}
    files.write_atomically(path, json.dumps(stored | {"checksum": digest(stored)}) + "\n")


def _read(path: Path) -> Record | None:
    data = files.read_bytes(path, MAX_FILE_BYTES)
    try:
        stored = json.loads(data)
    except (ValueError, RecursionError):
        return None
    if not isinstance(stored, dict) or stored.get("format") != "caos-results":
        return None
    if isinstance(version := stored.get("version"), int) and version > STORE_VERSION:
        raise CaosError(f"{shown(path)} is a version {version} result; upgrade caos to read it")
    checksum = stored.pop("checksum", None)
    return stored if checksum == digest(stored) else None
