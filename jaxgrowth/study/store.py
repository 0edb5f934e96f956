"""A study's folder: `manifest.json`, and in `fits/` a Parquet file for each run of replicates.

Files appear whole or not at all, and their names say what they hold, so the folder itself is the
record of what is done. One that cannot be read counts as not done.
"""

import contextlib
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jaxgrowth.errors import InputError
from jaxgrowth.study.config import Config, canonical
from jaxgrowth.tables import atomic_write

FORMAT = 1
BY_QUANTITY = ("truth", "estimate", "se", "lower", "upper", "rank")
BY_FIT = ("loglik", "rhat", "ess", "dic", "waic")

_MANIFEST, _LOCK = "manifest.json", ".lock"
_PART = re.compile(r"s(\d+)-r(\d+)-(\d+)\.parquet")
_TEXT = pa.dictionary(pa.int32(), pa.string())
_SCHEMA = pa.schema(
    [
        ("scenario", _TEXT),
        ("method", _TEXT),
        ("replicate", pa.int64()),
        ("status", _TEXT),
        ("parameter", _TEXT),
        *((name, pa.float64()) for name in (*BY_QUANTITY, *BY_FIT)),
    ]
)


class Part(NamedTuple):
    """Replicates `start` up to but not including `stop` of one scenario, by all methods."""

    scenario: int
    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start


def as_table(
    scenario: str,
    method: str,
    first: int,
    names: Sequence[str],
    by_quantity: Mapping[str, np.ndarray],
    by_fit: Mapping[str, np.ndarray],
) -> pa.Table:
    """A row for each fit and quantity, from arrays of shape (fits, quantities) and (fits,)."""
    from jaxgrowth.engine.status import Status

    fit, quantity = np.indices((len(by_fit["status"]), len(names)), np.int32).reshape(2, -1)
    missing = np.full(len(fit), np.nan)
    text = pa.DictionaryArray.from_arrays
    columns = [
        text(0 * fit, [scenario]),
        text(0 * fit, [method]),
        first + fit.astype(np.int64),
        text(by_fit["status"][fit].astype(np.int32), [status.label for status in Status]),
        text(quantity, names),
        *(by_quantity.get(name, missing).ravel().astype(float) for name in BY_QUANTITY),
        *(by_fit[name][fit].astype(float) if name in by_fit else missing for name in BY_FIT),
    ]
    return pa.Table.from_arrays(columns, schema=_SCHEMA)


def gaps(parts: Iterable[Part], scenarios: int, replicates: int) -> list[Part]:
    """The runs of replicates that `parts` leave out."""
    reached, missing = [0] * scenarios, []
    for part in sorted(parts):
        if part.scenario < scenarios:
            missing.append(Part(part.scenario, reached[part.scenario], min(part.start, replicates)))
            reached[part.scenario] = max(reached[part.scenario], part.stop)
    missing += [Part(scenario, start, replicates) for scenario, start in enumerate(reached)]
    return sorted(part for part in missing if part.size > 0)


class Store:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(os.path.expanduser(folder))  # noqa: PTH111

    def manifest(self) -> dict[str, Any]:
        """The manifest, with its config as a `Config`."""
        path = self.folder / _MANIFEST
        if not path.is_file():
            raise InputError(f"{self.folder} holds no study: it has no {_MANIFEST}.")
        try:
            manifest = json.loads(path.read_text(encoding="utf-8"))
            if manifest["format"] <= FORMAT:
                config = Config.model_validate(manifest["config"])
                return {**manifest, "config": config, "runs": list(manifest["runs"])}
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged, or is not a study's manifest.") from None
        raise InputError(f"{self.folder} was written by a newer jaxgrowth. Upgrade to open it.")

    def check(self, config: Config, files: Mapping[str, str]) -> dict[str, Any] | None:
        """Refuse a folder that holds anything but this study. Returns its manifest, if any."""
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file, and a study needs a folder.")
        if not (self.folder / _MANIFEST).exists():
            if self.folder.exists() and any(p.name[0] != "." for p in self.folder.iterdir()):
                raise InputError(
                    f"{self.folder} is not empty and holds no study. Choose a new or empty folder."
                )
            return None
        manifest = self.manifest()
        old = {**manifest["config"].identity(), "files": manifest.get("files")}
        if change := _change(old, {**config.identity(), "files": files}, ""):
            raise InputError(
                f"{self.folder} holds a different study: {change}. Choose another folder, or "
                "undo the change. Only the replicates, the title and the figures may change."
            )
        return manifest

    @contextlib.contextmanager
    def lock(self) -> Iterator[None]:
        """Keep other runs out. The system lets go of the lock if this process dies."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock = filelock.FileLock(self.folder / _LOCK, timeout=0).acquire()
        except filelock.Timeout:
            raise InputError(
                f"another run is using {self.folder}. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            raise InputError(f"cannot write in {self.folder}: {error.strerror}.") from None
        with lock:
            yield

    def write_manifest(
        self, config: Config, files: Mapping[str, str], runs: list[dict[str, Any]]
    ) -> None:
        """`files` are digests of those the config names, `runs` the versions and devices used."""
        content = {"format": FORMAT, "config": config.model_dump(), "files": files, "runs": runs}
        with atomic_write(self.folder / _MANIFEST) as temporary:
            temporary.write_text(json.dumps(content, indent=1), encoding="utf-8")

    def parts(self) -> list[Part]:
        """The parts that have a file, in order."""
        names = (_PART.fullmatch(path.name) for path in self.folder.glob("fits/*.parquet"))
        return sorted(Part(*map(int, name.groups())) for name in names if name)

    def read(self, part: Part) -> pa.Table | None:
        """A part's rows, or None if its file is damaged."""
        try:
            with pq.ParquetFile(self._path(part), page_checksum_verification=True) as file:
                table = file.read(use_threads=False)
        except PermissionError:
            raise
        except (OSError, ValueError, pa.ArrowException):
            return None
        return table if table.schema.names == _SCHEMA.names else None

    def write(self, part: Part, table: pa.Table) -> None:
        text = [field.name for field in _SCHEMA if field.type == _TEXT]
        with atomic_write(self._path(part)) as temporary:
            pq.write_table(
                table, temporary, use_dictionary=text, compression="zstd", write_page_checksum=True
            )

    def repair(self) -> list[Part]:
        """Remove what a killed run left half written, and damaged parts. Returns the sound ones."""
        for path in self.folder.glob("fits/.partial-*"):
            path.unlink(missing_ok=True)
        for part in self.parts():
            if self.read(part) is None:
                self._path(part).unlink()
        return self.parts()

    def _path(self, part: Part) -> Path:
        return self.folder / "fits" / f"s{part.scenario:04}-r{part.start:09}-{part.stop:09}.parquet"


def _change(old: Any, new: Any, key: str) -> str | None:
    """The first difference, in words."""
    if canonical(old) == canonical(new) and (key != "seed" or old == new):
        return None
    if not (isinstance(old, dict) and isinstance(new, dict)):
        if key.startswith("files."):
            return f"{key.removeprefix('files.')} has been edited"
        return f"{key} was {old!r:.80} and is now {new!r:.80}"
    for name in (*old, *new):
        inner = f"{key}.{name}".lstrip(".")
        if name not in old or name not in new:
            return f"{inner} has been {'added' if name in new else 'removed'}"
        if change := _change(old[name], new[name], inner):
            return change
    return None
