"""A study's folder: `manifest.json`, and in `fits/` a Parquet file for each run of replicates.

Files appear whole or not at all, and their names say what they hold, so the folder itself is the
record of what is done. One that cannot be read counts as not done.
"""

import collections
import contextlib
import errno
import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pydantic
from pydantic import Field

from jaxgrowth.engine.contract.status import Status
from jaxgrowth.errors import InputError, as_bytes
from jaxgrowth.study import locks
from jaxgrowth.study.config import MODULE, Config, canonical
from jaxgrowth.study.shards import MOST_SHARDS, Part, gaps
from jaxgrowth.tables import atomic_write
from jaxgrowth.tables.toml import MOST_LEVELS, require_shallow

FORMAT = 2
"""Format 1 lacked the column `highest`, and digests of modules."""
BY_QUANTITY = ("truth", "estimate", "se", "lower", "upper", "rank")
BY_FIT = ("loglik", "rhat", "ess", "dic", "waic", "highest")

_MANIFEST = "manifest.json"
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

MOST_FITS = 10**9
_BYTES_A_FIT = 200
_FITS_A_SECOND = 10_000


def as_table(
    scenario: str,
    method: str,
    first: int,
    names: Sequence[str],
    by_quantity: Mapping[str, np.ndarray],
    by_fit: Mapping[str, np.ndarray],
) -> pa.Table:
    """A row for each fit and quantity, from arrays of shape (fits, quantities) and (fits,)."""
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


class _Manifest(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(strict=True)

    format: Annotated[int, Field(ge=1)]
    config: Config
    files: dict[str, str] = {}
    runs: list[dict[str, str]]
    shards: Annotated[int, Field(ge=1, le=MOST_SHARDS)] = 1

    @pydantic.model_validator(mode="after")
    def _possible(self) -> Self:
        config = self.config
        if not 0 < len(config.scenarios) * len(config.methods) * config.replicates <= MOST_FITS:
            raise ValueError("no study has this many fits")
        return self


class Store:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(os.path.expanduser(folder))  # noqa: PTH111

    def manifest(self) -> dict[str, Any]:
        """The manifest, with its config as a `Config`."""
        path = self.folder / _MANIFEST
        if not path.is_file():
            raise InputError(f"{self.folder} holds no study: it has no {_MANIFEST}.")
        try:
            content = json.loads(path.read_text(encoding="utf-8"))
            require_shallow(content, 2 * MOST_LEVELS)
            if type(content["format"]) is not int or content["format"] <= FORMAT:
                return dict(_Manifest.model_validate(content))
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(f"{path} is damaged, or is not a study's manifest.") from None
        raise InputError(f"{self.folder} was written by a newer jaxgrowth. Upgrade to open it.")

    def check(self, config: Config, files: Mapping[str, str]) -> dict[str, Any] | None:
        """Refuse a folder that holds anything but this study. Returns its manifest, if any."""
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file, and a study needs a folder.")
        # Listed first, since a sister shard may write the manifest at any moment.
        occupied = self.folder.exists() and any(p.name[0] != "." for p in self.folder.iterdir())
        if not (self.folder / _MANIFEST).exists():
            if occupied:
                raise InputError(
                    f"{self.folder} is not empty and holds no study. Choose a new or empty folder."
                )
            return None
        manifest = self.manifest()
        if manifest["format"] == 1:
            files = {name: digest for name, digest in files.items() if not name.startswith(MODULE)}
        if change := _change(_identity(manifest), {**config.identity(), "files": files}, ""):
            raise InputError(
                f"{self.folder} holds a different study: {change}. Choose another folder, or "
                "undo the change. Only the replicates, the title and the figures may change."
            )
        return manifest

    def record(
        self,
        config: Config,
        files: Mapping[str, str],
        runs: Iterable[dict[str, Any]] = (),
        shards: int = 1,
    ) -> list[dict[str, Any]]:
        """Write the manifest, and return all its `runs`: the versions and devices used so far.

        `files` are digests of those that the config names.
        """
        with locks.turn(self.folder):
            known = (self.check(config, files) or {"runs": []})["runs"]
            for run in runs:
                known += [] if run in known else [run]
            # Asking for fewer replicates than the folder holds must not hide the rest.
            held = min(gap.start for gap in gaps(self.parts(), len(config.scenarios), 2**62))
            kept = config.model_dump() | {"replicates": max(config.replicates, held)}
            content = dict(format=FORMAT, config=kept, files=files, runs=known, shards=shards)
            with self._writing(self.folder / _MANIFEST) as temporary:
                temporary.write_text(json.dumps(content, indent=1), encoding="utf-8")
        return known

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
        if table.schema.names == _SCHEMA.names[:-1]:
            table = table.append_column("highest", [np.full(len(table), np.nan)])
        return table if table.schema.names == _SCHEMA.names else None

    def write(self, part: Part, table: pa.Table) -> None:
        text = [field.name for field in _SCHEMA if field.type == _TEXT]
        with self._writing(self._path(part)) as temporary:
            pq.write_table(
                table, temporary, use_dictionary=text, compression="zstd", write_page_checksum=True
            )

    def repair(self, shares: Sequence[Part] | None = None) -> list[Part]:
        """Remove damaged parts, and return the sound ones: of `shares`, one a scenario, if given.

        Without `shares` no other run is at work, so what a killed one left half written goes too.
        """
        for path in self.folder.glob("fits/.partial-*") if shares is None else ():
            path.unlink(missing_ok=True)
        sound = []
        for part in self.parts():
            if shares and (
                part.scenario >= len(shares) or part.within(shares[part.scenario]).size <= 0
            ):
                continue
            if self.read(part) is None:
                self._path(part).unlink(missing_ok=True)
            else:
                sound.append(part)
        return sound

    def absorb(self, others: Sequence["Store"]) -> None:
        """Copy in the replicates that only other folders of the same study hold."""
        manifests = [store.manifest() for store in (self, *others)]
        for other, manifest in zip(others, manifests[1:], strict=True):
            if change := _change(_identity(manifests[0]), _identity(manifest), ""):
                raise InputError(
                    f"{self.folder} and {other.folder} are different studies: {change}."
                )
        longest = max(manifests, key=lambda manifest: manifest["config"].replicates)
        config, runs = longest["config"], [run for each in manifests for run in each["runs"]]
        with locks.claim(self.folder):
            self.record(config, longest["files"], runs, max(each["shards"] for each in manifests))
            missing = collections.defaultdict(list)
            for gap in gaps(self.repair(), len(config.scenarios), config.replicates):
                missing[gap.scenario].append(gap)
            offered = [(part, other) for other in others for part in other.parts()]
            reached: dict[int, int] = collections.defaultdict(int)
            for part, other in sorted(offered, key=lambda pair: pair[0]):
                new = part._replace(start=max(part.start, reached[part.scenario]))
                wanted = [p for gap in missing[part.scenario] if (p := gap.within(new)).size > 0]
                if wanted and (table := other.read(part)) is not None:
                    number = table["replicate"].to_numpy()
                    for piece in wanted:
                        kept = (number >= piece.start) & (number < piece.stop)
                        self.write(piece, table.filter(kept))
                    reached[part.scenario] = part.stop

    @contextlib.contextmanager
    def _writing(self, path: Path) -> Iterator[Path]:
        try:
            with atomic_write(path) as temporary:
                yield temporary
        except InputError as error:
            if getattr(error.__cause__, "errno", None) not in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise InputError(
                f"the disk that holds {self.folder} is full. What was stored is safe: make room, "
                "and the same command resumes."
            ) from None

    def _path(self, part: Part) -> Path:
        return self.folder / "fits" / f"s{part.scenario:04}-r{part.start:09}-{part.stop:09}.parquet"


def _identity(manifest: Mapping[str, Any]) -> dict[str, Any]:
    return {**manifest["config"].identity(), "files": manifest["files"]}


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


def check_fits(fits: int, folder: Path | None = None) -> None:
    """Refuse more fits than the limit, or than the disk under `folder` has room for."""
    if fits > MOST_FITS:
        fits = min(fits, 10**100)
        raise InputError(
            f"{fits:.3g} fits would need about {as_bytes(fits * _BYTES_A_FIT)} of disk, and "
            f"{fits / _FITS_A_SECOND / 86400:,.0f} days even at {_FITS_A_SECOND:,} a second. "
            f"The limit is {MOST_FITS:,} fits: ask for fewer replicates or scenarios."
        )
    if folder and (free := shutil.disk_usage(folder).free) < fits * _BYTES_A_FIT:
        raise InputError(
            f"{fits:,} fits would need about {as_bytes(fits * _BYTES_A_FIT)}, and {folder} has "
            f"{as_bytes(free)} free. Make room, or ask for fewer replicates."
        )
