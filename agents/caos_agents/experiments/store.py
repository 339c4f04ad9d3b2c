"""A folder of results: `index.json` lists the cells, and each has a file of its own in `cells/`.

A cell's file is named by a digest of its settings, so other settings can never be taken for it.
The cells are all that matters: an index that is lost or damaged is rebuilt from them.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from caos_agents import files
from caos_agents.experiments.locking import sole_writer
from caos_agents.files import PathLike, shown
from caos_env import CaosError

#: Of the index and of the cells.
STORE_VERSION = 1
MAX_FILE_BYTES = 1_000_000_000

#: The commands that each keep a folder of that name, inside the one that they are given.
COMPARISONS = ("score", "tournament", "baselines")
#: These hold a folder for as long as they run, and have nothing to lose if they can't begin.
_LONG_RUNS = ("sweep", "baselines")
_FORMAT = "caos-results"
#: The kind of a folder in which nothing is intact.
_UNKNOWN = "unknown"
_MOST_NAMED = 3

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
        #: The cells that have been found damaged so far.
        self.damaged: set[str] = set()
        self._rebuilt = False

    def exists(self) -> bool:
        """Whether the folder has an index, or cells from which to rebuild one."""
        return self._index.is_file() or any(self._cell_files())

    def comparisons(self) -> dict[str, "Store"]:
        """The stores of scores, of tournaments and of baselines that it holds, or that it is."""
        if (own := self._found()) and own.kind in COMPARISONS:
            return {own.kind: self}
        inside = {kind: Store(self.folder / kind) for kind in COMPARISONS}
        return {
            kind: each
            for kind, each in inside.items()
            if (index := each._found()) and index.kind == kind
        }

    def index(self) -> Index:
        """The index. A folder that has none, and no cells, is an error."""
        if index := self._found():
            return index
        if self._index.exists():
            raise CaosError(
                f"{shown(self._index)} is damaged or not ours; move it away and run again"
            )
        inside = " or ".join(shown(each.folder) for each in self.comparisons().values())
        hint = f"try {inside}" if inside else "commands store them with --out"
        raise CaosError(f"{shown(self.folder)} holds no results; {hint}")

    def damage(self) -> list[str]:
        """What has been found damaged so far, in sentences."""
        told = []
        if self._rebuilt:
            told.append(
                f"{shown(self._index)} was damaged or missing, so the results are all the cells "
                "that the folder holds."
            )
        if count := len(self.damaged):
            named = [shown(self._cell_path(cell)) for cell in sorted(self.damaged)[:_MOST_NAMED]]
            more = f", and {count - _MOST_NAMED:,} more" * (count > _MOST_NAMED)
            were = "cell was" if count == 1 else "cells were"
            told.append(f"{count:,} stored {were} damaged: {', '.join(named)}{more}.")
        return told

    def record(self, cell: str) -> Record | None:
        """A stored cell, or `None` if it is missing or damaged."""
        if not (path := self._cell_path(cell)).is_file():
            return None
        if (record := _read(path)) and record.get("id") == cell:
            return record
        self.damaged.add(cell)
        return None

    def records(self, cells: Iterable[str]) -> Iterator[Record]:
        """Those of the cells that are stored, whether they finished or failed."""
        return filter(None, map(self.record, cells))

    def is_done(self, cell: str) -> bool:
        """Whether the cell has finished, and is intact."""
        record = self.record(cell)
        return record is not None and record["status"] == "done"

    @contextmanager
    def locked(self, kind: str) -> Iterator[list[str]]:
        """Become the folder's only writer, and yield the cells that its index lists so far.

        It waits for another writer to finish, unless this is a sweep or a run of baselines.
        """
        self.check(kind)
        with sole_writer(self.folder, wait=kind not in _LONG_RUNS):
            self._remove_drafts()
            yield self._listed(kind)

    def check(self, kind: str) -> None:
        """Create the folder, or refuse it if it can't take results of this kind."""
        self._listed(kind)  # Before anything is created in a folder that isn't ours.
        files.check_writable(files.make_folder(self.folder))

    def add(self, kind: str, record: Record, policies: Mapping[str, bytes]) -> None:
        """Store a cell, and list it after the others that are there."""
        others = [c for c in self._listed(kind) if self._cell_path(c).exists()]
        self.write(record, policies)
        self.write_index(Index(kind, [*(c for c in others if c != record["id"]), record["id"]]))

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

    def _cell_files(self) -> Iterator[Path]:
        return (self.folder / "cells").glob("[0-9a-f]" * len(digest("")) + ".json")

    def _found(self) -> Index | None:
        stored = _read(self._index) if self._index.is_file() else None
        if stored and _is_index(stored):
            return Index(stored["kind"], stored["cells"])
        dated = sorted((path.stat().st_mtime_ns, path.stem) for path in self._cell_files())
        if not (cells := [cell for _, cell in dated]):
            return None
        self._rebuilt = True
        if record := next(self.records(cells), None):
            return Index(_kind_of(record), cells)
        return Index(self.folder.name if self.folder.name in COMPARISONS else _UNKNOWN, cells)

    def _listed(self, kind: str) -> list[str]:
        if self._index.exists() or self.exists():
            index = self.index()
            if index.kind not in (kind, _UNKNOWN):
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


def _kind_of(record: Record) -> str:
    marks = {"score": "score", "tournament": "tournament", "learner": "baselines"}
    marks |= {"findings": "audit"}
    return next((kind for key, kind in marks.items() if key in record), "sweep")


def _is_index(stored: Record) -> bool:
    cells = stored.get("cells")
    named = isinstance(cells, list) and all(isinstance(c, str) and c.isalnum() for c in cells)
    return named and stored.get("kind") in ("sweep", "audit", *COMPARISONS)


def _write(path: Path, body: Record) -> None:
    stored = {"format": _FORMAT, "version": STORE_VERSION, **body}
    files.write_atomically(path, json.dumps(stored | {"checksum": digest(stored)}) + "\n")


def _read(path: Path) -> Record | None:
    data = files.read_bytes(path, MAX_FILE_BYTES)
    try:
        stored = json.loads(data)
    except (ValueError, RecursionError):
        return None
    if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
        return None
    if isinstance(version := stored.get("version"), int) and version > STORE_VERSION:
        raise CaosError(f"{shown(path)} is a version {version} result; upgrade caos to read it")
    checksum = stored.pop("checksum", None)
    return stored if checksum == digest(stored) else None
