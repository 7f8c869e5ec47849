"""A study's finished runs, kept in a file of JSON lines that survives a kill at any moment."""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

from postodds.models.runtime.driver import fresh_seed
from postodds.problem.errors import InputError, warn
from postodds.validation.calibration.false_discoveries import FIGURES

type Record = dict[str, Any]

# Raise this, with a migration, when a stored key changes its name or meaning.
CHECKPOINT_FORMAT = 1
_KEYS = {
    "sbc": {"ranks"},
    "joint": {"ranks"},
    "broken": {"verdict", "noticed", "size"},
    "bent": {"verdict", "noticed", "size"},
    "evidence": {"errors", "reliable"},
    "discoveries": set(FIGURES),
}


class Checkpoint:
    """The first line holds the format and the seed, and each later one a run.

    Without a path the runs are only kept in memory.
    """

    def __init__(self, path: Path | None, seed: int | None) -> None:
        self.path, self.seed = path, fresh_seed(seed)
        self.records: dict[tuple[str, int], Record] = {}
        self._unfinished = b""
        if content := self._content():
            self._resume(content, seed)
        else:
            head = {
                "postodds_checkpoint": CHECKPOINT_FORMAT,
                "postodds_version": version("postodds"),
            }
            self._append(head | {"seed": self.seed})

    def add(self, record: Record) -> None:
        self._append(record)
        self.records[record["study"], record["run"]] = record

    def _content(self) -> bytes:
        try:
            return self.path.read_bytes() if self.path and self.path.exists() else b""
        except OSError as error:
            raise InputError(f"Can't read {self.path}: {error.strerror}.") from None

    def _resume(self, content: bytes, seed: int | None) -> None:
        head, *runs = map(_parsed, content.splitlines())
        if not all(isinstance(head.get(key), int) for key in ("postodds_checkpoint", "seed")):
            raise InputError(f"{self.path} exists and is not a checkpoint. Choose another name.")
        if head["postodds_checkpoint"] > CHECKPOINT_FORMAT:
            raise InputError(
                f"{self.path} is a checkpoint in format {head['postodds_checkpoint']}, and this "
                f"postodds reads up to {CHECKPOINT_FORMAT}. Upgrade postodds."
            )
        if seed not in (None, head["seed"]):
            raise InputError(
                f"{self.path} holds runs with seed {head['seed']}, not {seed}. Leave out the seed "
                "to resume them, or choose another file."
            )
        if head.get("postodds_version") != version("postodds"):
            warn(f"{self.path} was begun by another version of postodds. Its runs are kept.")
        # A line that a kill cut short stays in the file, and its run is made again.
        self.seed, self._unfinished = head["seed"], b"" if content.endswith(b"\n") else b"\n"
        self.records = {(run["study"], run["run"]): run for run in runs if _is_whole(run)}

    def _append(self, record: Record) -> None:
        if self.path is None:
            return
        try:
            with self.path.open("ab") as file:
                file.write(self._unfinished + json.dumps(record).encode() + b"\n")
        except OSError as error:
            raise InputError(f"Can't write {self.path}: {error.strerror}.") from None
        self._unfinished = b""


def _parsed(line: bytes) -> Record:
    try:
        record = json.loads(line)
    except ValueError:
        return {}
    return record if isinstance(record, dict) else {}


def _is_whole(run: Record) -> bool:
    kind = str(run.get("study")).partition("/")[0]
    return isinstance(run.get("run"), int) and _KEYS.get(kind, {"verdict", "noticed"}) <= set(run)
