"""A folder of Lowestoft (ICES) files, as SAM and FLCore read them.

Which file holds what is told by a flag, by an index file, by its name or by its content.
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from jaxgrowth import inputs
from jaxgrowth.assessment.data import kinds
from jaxgrowth.assessment.data.grids import Parts, Survey
from jaxgrowth.errors import InputError, spans, unknown
from jaxgrowth.tables.grids import Grid, Lines, Remarks, peek, read_grid, read_text

INDICES = "indices"
_NAMES = {
    "catch": ("cn", "canum"),
    INDICES: ("survey", "surveys", "fleet", "tun"),
    "mortality": ("nm", "natmor"),
    "maturity": ("mo", "matprop"),
    "stock_weight": ("sw", "west"),
    "catch_weight": ("cw", "weca"),
    "f_before": ("pf", "fprop"),
    "m_before": ("pm", "mprop"),
}
_CODES = {
    **{2: "catch", 3: "catch_weight", 4: "stock_weight", 5: "mortality", 6: "maturity"},
    **{7: "f_before", 8: "m_before", 22: "discards", 23: "discard_weight"},
    **{25: "catch", 26: "catch_weight"},
}
"""On a file's second line. The first eight are also places in an index file."""
ROLES = (*_NAMES, "discards", "discard_weight")
_SUFFIXES = ("", ".dat", ".txt")
_MOST_SNIFFED, _MOST_FILES = 2**21, 2000

_GAP, _REST = r"[ \t,]+", r"[^\n]*\n"
_YEARS = rf"\d{{1,4}}{_GAP}\d{{1,4}}(?![.\d]){_REST}"
_FORMS = {
    "table": rf"\d+{_GAP}(\d+)(?![.\d]){_REST}{_YEARS}{_YEARS}\d",
    "tuning": rf"\d+\b{_REST}{_REST}{_YEARS}(?:[-.\d]+{_GAP}){{3}}[-.\d]",
    "list": rf"\d[ \t,]*\n(?!#)[^\n]*[A-Za-z*]{_REST}[^\n]*[A-Za-z*]",
    "ica": rf"\d+{_GAP}\d+{_GAP}\d+{_REST}(?i:year)\b",
}


def read_folder(path: Path, files: Mapping[str, Any]) -> Parts:
    """From a folder, an index file or the catch's file. `files` names any file by its role."""
    remarks, home = Remarks(), path if path.is_dir() else path.parent
    found = _find(path, files, remarks)
    used = (f"{role} {', '.join(p.name for p in found[role])}" for role in ROLES if role in found)
    remarks.notes.insert(0, f"Files: {'; '.join(used)}.")
    surveys = [s for file in found.pop(INDICES, []) for s in read_surveys(file, remarks)]
    grids: dict[str, Any] = {
        role: read_grid(file, remarks, role == "catch") for role, (file,) in found.items()
    }
    discards, weight = grids.pop("discards", None), grids.pop("discard_weight", None)
    surveys = kinds.from_sam(home, surveys, remarks.notes)
    parts = Parts(home.resolve().name, surveys=surveys, **vars(remarks), **grids)
    if discards:
        _add_discards(parts, discards, weight)
    return parts


def read_surveys(path: Path, remarks: Remarks) -> list[Survey]:
    """Every index, divided by its effort, at the middle of its timing."""
    lines, surveys = Lines(path, remarks), list[Survey]()
    header = re.match(r"1(\d\d)\b", lines.text("its header"))
    while not all(line.startswith("#") for _, line in lines.rest):
        name = " ".join(lines.text("a name").split()).strip(" ,")
        if surveys and re.fullmatch(r"([-+.\deE]+|NA)([ ,]+([-+.\deE]+|NA))+", name):
            raise lines.error(f"{surveys[-1].name} has more rows than its header's years")
        years = lines.span(f"year of {name}")
        start, end = lines.numbers(4, f"two flags and the timing of {name}")[2:]
        if not 0 <= start <= end <= 1:
            raise lines.error(f"the timing of {name} must be two fractions of the year, in order")
        ages = lines.span(f"age of {name}", least=-1)
        if ages[0] < 0 and len(ages) > 1:
            raise lines.error("the ages must be 0 or more, or -1 -1 for an index of biomass")
        rows = lines.rows(years, 1 + len(ages), f"in {name} ")
        if (rows[:, 0] == years).all():
            raise lines.error(f"the first column of {name} holds years, and must hold the effort")
        values = rows[:, 1:] / np.where(rows[:, :1] > 0, rows[:, :1], np.nan)
        grid = Grid(path.name, values, years, None if ages[0] < 0 else ages)
        kind = "age" if grid.ages else kinds.UNSTATED
        surveys.append(Survey(name, grid, (start + end) / 2, kind))
    if header and int(header[1]) != len(surveys):
        remarks.warn(
            "index_count",
            f"{path.name} holds {len(surveys)} indices, though its second line says "
            f"{int(header[1])}. All that it holds are read.",
        )
    return surveys


def _add_discards(parts: Parts, discards: Grid, weight: Grid | None) -> None:
    """The catch becomes the landings and the discards, and its weights their mean."""
    landings = parts.catch
    assert landings.years is not None
    if discards.ages != landings.ages:
        raise InputError(
            f"{discards.name} must have the ages of {landings.name}, {spans(landings.ages)}."
        )
    landed = landings.on_years(landings.years)
    dead = np.nan_to_num(discards.on_years(landings.years))
    parts.catch = landings._replace(values=landed + dead)
    if weight and parts.catch_weight and {weight.ages, parts.catch_weight.ages} == {landings.ages}:
        own, other = (grid.on_years(landings.years) for grid in (parts.catch_weight, weight))
        share = np.where(dead * other > 0, dead / np.fmax(landed + dead, 1e-300), 0)
        mean = own + share * np.nan_to_num(other - own)
        parts.catch_weight = parts.catch._replace(name=parts.catch_weight.name, values=mean)
    parts.notes.append(f"The discards of {discards.name} are added to the catch, as dead fish.")


def form_of(path: Path) -> tuple[str, int]:
    """table, tuning, list (an index file), ica or nothing, by its first lines; and its code."""
    try:
        text = peek(path) if path.stat().st_size <= _MOST_SNIFFED else ""
    except (InputError, OSError, ValueError):
        return "", 0
    if _is_plain(text):
        return "", 0
    lines = [line.strip(" \t,")[:200] for line in text.split("\n", 40)[1:40]]
    head = "".join(line + "\n" for line in lines if line)
    for form, pattern in _FORMS.items():
        if found := re.match(pattern, head):
            inputs.note(path)  # one of the stock's files, even if it is not used
            return form, int(found[1]) if found.groups() else 0
    return "", 0


def _is_plain(text: str) -> bool:
    """A plain table's heading and first rows are all as wide. A Lowestoft file has a title."""
    widths = {len(re.split("[,;\t]", line.rstrip(" ,;\t\r"))) for line in text.split("\n", 3)[:3]}
    return len(widths) == 1 and min(widths) > 2


def is_lowestoft(path: Path) -> bool:
    """Whether this one file stands for a stock: it is an index file, or holds the catch."""
    named = path.stem.lower() in _NAMES["catch"] and path.suffix.lower() in _SUFFIXES
    return path.is_file() and (named or form_of(path)[0] in ("list", "table"))


def _find(path: Path, given: Mapping[str, Any], remarks: Remarks) -> dict[str, list[Path]]:
    """The files by role. Only indices may have several."""
    folder = path if path.is_dir() else path.parent
    files = sorted(p for p in folder.iterdir() if p.is_file() and not p.name.startswith("."))
    forms = {p: form_of(p)[0] for p in files[:_MOST_FILES]}
    found = {role: _given(role, names, folder) for role, names in given.items()}
    lists = [p for p, form in forms.items() if form == "list"]
    if not path.is_dir():
        lists = [p for p in lists if p.name == path.name] or lists
        if not any(p.name == path.name for p in lists) and _role_by_name(path) in (None, "catch"):
            found.setdefault("catch", [folder / path.name])
    if len(lists) == 1:
        listed = _listed(lists[0], remarks)
        if listed.get("catch") == found.get("catch", listed.get("catch")) or "catch" in given:
            remarks.notes.append(f"{lists[0].name} names the files.")
            found = listed | found
    elif lists and not (found.get("catch") or _by_name("catch", files)):
        raise InputError(
            f"{folder} has the index files {', '.join(p.name for p in lists)}. Give one of them."
        )
    for role in _NAMES.keys() - found.keys():
        if named := _by_name(role, [p for p in files if not _is_in(p, found)]):
            found[role] = named
    if "catch" not in found:
        raise InputError(
            f"{folder} has no cn.dat, the catch in numbers. Name it with --file catch=FILE, or "
            "give a Lowestoft index file, an ASAP3 file, or a TOML file that names tables."
        )
    tuning = [p for p, form in forms.items() if form == "tuning"]
    if INDICES not in found and tuning:
        found[INDICES] = tuning
    for role in (role for role in ROLES if role not in given and len(found.get(role, ())) > 1):
        first, second = (p.name for p in found[role][:2])
        raise InputError(
            f"{folder} has both {first} and {second}. Choose with --file '{role}={first}'"
            + f", or take both with --file '{role}={first},{second}'" * (role == INDICES)
            + "."
        )
    _report_unused({p: f for p, f in forms.items() if not _is_in(p, found)}, found, remarks)
    return found


def _is_in(path: Path, found: Mapping[str, list[Path]]) -> bool:
    return any(path.resolve() == p.resolve() for paths in found.values() for p in paths)


def _by_name(role: str, files: list[Path]) -> list[Path]:
    """Names may share a prefix, as in `cod_cn.dat`."""
    usual, stems = [p for p in files if p.suffix.lower() in _SUFFIXES], _NAMES[role]
    named = [p for p in usual if p.stem.lower() in stems]
    return named or [p for p in usual if p.suffix and p.stem.lower().endswith(stems)]


def _role_by_name(table: Path) -> str | None:
    return next((role for role in _NAMES if role != INDICES and _by_name(role, [table])), None)


def _given(role: str, names: Any, folder: Path) -> list[Path]:
    if role not in ROLES:
        raise unknown("kind of file", role, ROLES)
    if isinstance(names, str) and role == INDICES:
        names = names.split(",")
    names = names if role == INDICES and isinstance(names, list | tuple) else [names]
    if not all(isinstance(name, str | os.PathLike) for name in names):
        raise InputError(f"files: {role} must name a file, not {names[0]!r}.")
    paths = [Path(os.path.expanduser(name)) for name in names]  # noqa: PTH111
    return [folder / p if os.path.isfile(folder / p) else p for p in paths]  # noqa: PTH113


def _listed(index: Path, remarks: Remarks) -> dict[str, list[Path]]:
    """A file's role comes from its code; or, if codes repeat, from its name or else its place."""
    lines = [line.strip(" \t,\"'") for line in read_text(index).split("\n")[1:]]
    tables, found = {}, dict[str, list[Path]]()
    for place, name in enumerate([line for line in lines if line][1:], 1):
        if not name.strip("*"):
            continue
        form, code = form_of(path) if (path := _located(name, index.parent)) else ("", 0)
        if path is None:
            remarks.warn(
                "file_left_out",
                f"{index.name} names {name[:80]}, which is not there: left out.",
            )
        elif form == "table":
            tables[path] = place, code
        elif form == "tuning" or (place == 11 and form != "ica"):
            found.setdefault(INDICES, []).append(path)
        elif form != "ica" and place in range(2, 9):
            tables[path] = place, place  # reading it will say what is wrong
    codes = [code for _, code in tables.values()]
    reliable = len(set(codes)) == len(codes)
    # The total catch, code 25, replaces the landings and the discards.
    for path, (place, code) in sorted(tables.items(), key=lambda item: item[1][1] > 24):
        role = _CODES.get(code)
        if not reliable and code < 21:
            role = _role_by_name(path) or (_CODES.get(place) if place < 9 else None)
        if role:
            found[role] = [path]
    if 25 in codes:
        found = {role: paths for role, paths in found.items() if not role.startswith("discard")}
    return found


def _located(name: str, folder: Path) -> Path | None:
    """Index files come from other computers, with their own folders and another case."""
    if os.path.isfile(path := folder / name.replace("\\", "/")):  # noqa: PTH113
        return path
    wanted = PureWindowsPath(name).name.casefold()
    return next((p for p in sorted(folder.iterdir()) if p.name.casefold() == wanted), None)


def _report_unused(
    forms: Mapping[Path, str], found: Mapping[str, list[Path]], remarks: Remarks
) -> None:
    others = []
    for path, form in forms.items():
        if form == "tuning":
            names = ",".join(p.name for p in (*found[INDICES], path))
            remarks.warn(
                "file_left_out",
                f"{path.name} also holds indices ({', '.join(_titles(path))}), and is left out.",
                f"To use it too, give --file '{INDICES}={names}'.",
            )
        elif form == "ica":
            remarks.warn(
                "file_left_out",
                f"{path.name} holds an index in the layout of ICA, and is left out.",
                "To use it, add it to the tuning file with the ages -1 -1.",
            )
        elif form == "table" or (form != "list" and path.suffix.lower() == ".dat"):
            others.append(path.name)
    if others:
        remarks.notes.append(f"Not used: {', '.join(others)}.")


def _titles(path: Path) -> list[str]:
    lines = (line.strip() for line in read_text(path).split("\n")[2:])
    return [" ".join(line.split())[:40] for line in lines if re.match(r"(?!NA\b)[^\W\d]", line)][
        :20
    ]
