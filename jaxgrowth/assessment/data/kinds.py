"""What each index measures, where its file does not say or the user says otherwise."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxgrowth.assessment.data.grids import Parts, Survey
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.tables.grids import Remarks, read_text

KINDS = ("age", "recruits", "numbers", "biomass", "ssb")
UNSTATED, LEFT_OUT = "unstated", "none"
"""The first is for the ages -1 -1 of a Lowestoft file."""

_SAM_CODES = {0: "ssb", 5: "biomass", 6: "numbers", 10: "fishing mortality"}
_SAM_CODES |= {1: "the catch", 2: "fishable biomass", 3: "the catch", 4: "the landings"}
_BY_NAME = {
    "fishing mortality": r"^f$|\bf ?(idx|ind|index|bar)\b|(index|idx) (of )?f\b|mortality"
    r"|\bf (rel|proxy|mult)|\b(rel|relative|mean) f\b"
    r"|^(?!.*\bper\b).*\beffort|(harvest|exploitation) rate",
    "ssb": r"ssb|spawn|egg|larv|\b(m?lai|scai|[ad]epm|megs?)\b",
    "biomass": r"\btsb\b|total (stock )?biomass",
    "the catch": r"^(total )?(catch(es)?|landings)( (idx|index|in weight|tonnes))?$",
}


def settle(parts: Parts, stated: Mapping[Any, str] | None) -> None:
    """Give each survey its kind, and drop by name those that the model cannot predict."""
    names = [survey.name for survey in parts.surveys]
    places = {str(j + 1): j for j in range(len(names))}
    places |= {name.casefold(): j for j, name in enumerate(names)}
    if not isinstance(stated or {}, Mapping):
        raise InputError(f"indices must map an index's name to its kind, not be {stated!r}.")
    chosen = {}
    for name, kind in (stated or {}).items():
        if (key := " ".join(str(name).split()).casefold()) not in places:
            raise unknown("index", name, names)
        if kind not in (*KINDS, LEFT_OUT):
            raise unknown("kind of index", kind, (*KINDS, LEFT_OUT))
        chosen[places[key]] = kind
    kept = []
    for j, survey in enumerate(parts.surveys):
        flag = f"--index '{survey.name if names.count(survey.name) == 1 else j + 1}=KIND'"
        kind = chosen.get(j) or _presumed(survey, flag, parts)
        if kind in KINDS:
            kept.append(_as_kind(survey, kind))
        elif j in chosen:
            parts.notes.append(f"{survey.name} is left out, as asked.")
    parts.surveys = kept


def _presumed(survey: Survey, flag: str, remarks: Remarks) -> str:
    words = " ".join(re.findall(r"[a-z]+", survey.name.casefold()))
    by_name = next((kind for kind, sign in _BY_NAME.items() if re.search(sign, words)), None)
    where, otherwise = f"{survey.grid.name}: {survey.name}", "ssb, biomass, numbers or none"
    kind = (by_name or "ssb") if survey.kind == UNSTATED else survey.kind
    larvae = survey.grid.ages == range(1) and "larv" in words  # these may well be of age 0
    if kind not in KINDS:
        remarks.warn(
            "index_left_out",
            f"{where} seems to be an index of {kind}, which this model cannot fit: left out.",
            f"If it is not, give {flag}, where KIND is ssb, biomass or numbers.",
        )
    elif survey.kind == UNSTATED and not by_name:
        remarks.warn(
            "index_kind",
            f"{where} has no ages, and is taken as spawning biomass, as SAM takes it by default.",
            f"To confirm or change that, give {flag}, where KIND is {otherwise}.",
        )
    elif (
        kind == "age" and len(ages := survey.grid.ages or range(0)) == 1 and by_name and not larvae
    ):
        remarks.warn(
            "index_kind",
            f"{where} is taken as the numbers at age {ages[0]}, as its file says, though its "
            "name suggests otherwise.",
            f"Give {flag}, where KIND is age, {otherwise}.",
        )
    return kind


def _as_kind(survey: Survey, kind: str) -> Survey:
    if kind == survey.kind:
        return survey
    if kind == "age" or survey.grid.values.shape[1] > 1:
        have = "no ages" if kind == "age" else "several ages"
        raise InputError(f"{survey.name} has {have}, so its kind cannot be {kind}.")
    covers = survey.ages if kind in ("numbers", "biomass") else None
    return Survey(survey.name, survey.grid._replace(ages=None), survey.timing, kind, covers)


def from_sam(folder: Path, surveys: list[Survey], notes: list[str]) -> list[Survey]:
    """With the kinds of `keyBiomassTreat`, if SAM's configuration is beside the data."""
    for path in (folder / "model.cfg", folder.resolve().parent / "conf" / "model.cfg"):
        text = re.sub("#.*", "", read_text(path)) if path.is_file() else ""
        found = re.search(r"\$keyBiomassTreat((?:\s+-?\d{1,3})+)", text)
        codes = [int(code) for code in found[1].split()][1:] if found else []
        if [code >= 0 for code in codes] == [s.kind == UNSTATED for s in surveys] and found:
            notes.append(f"{path.name} gives the kind of any index that has no ages.")
            return [
                s._replace(kind=_SAM_CODES.get(code, f"SAM's kind {code}")) if code >= 0 else s
                for s, code in zip(surveys, codes, strict=True)
            ]
    return surveys
