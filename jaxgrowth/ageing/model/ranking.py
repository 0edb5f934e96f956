"""The sensible bias and SD options for a set of reads, ranked by AIC."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import Array

from jaxgrowth.ageing.data.reads import ReaderData
from jaxgrowth.ageing.model.build import Options, build, in_effect, owners
from jaxgrowth.ageing.model.composition import penalty
from jaxgrowth.ageing.model.curves import BIAS_OPTIONS, EXACT, SD_OPTIONS
from jaxgrowth.ageing.model.likelihood import ReaderModel
from jaxgrowth.ageing.model.patterns import Patterns, patterns
from jaxgrowth.ageing.model.requirements import linked
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.runtime.batch import on_all_cores
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import solve

_SD_FORMS = ("constant-cv", "linear-sd", "linear-cv", "curved-sd", "curved-cv")


def sd_choices(code: int | None, data: ReaderData) -> list[tuple[int, ...]]:
    """Each form, or only that of `code`: shared by all readers, and for each its own."""
    others, known = len(data.readers) - data.known - 1, (EXACT,) * data.known
    codes = [SD_OPTIONS[name] for name in _SD_FORMS] if code is None else [code]
    return list(dict.fromkeys((c, *(rest,) * others, *known) for c in codes for rest in (-1, c)))


def bias_choices(
    code: int | None, reference: int | None, sd: tuple[int, ...], data: ReaderData
) -> list[tuple[int, ...]]:
    """Each form, or only that of `code`, for all but the readers who anchor the true age.

    Those are the exact readers, `reference`, and the first of any group with no link to them.
    """
    anchors, overlap = in_effect(sd) == EXACT, data.overlap()
    if reference is not None:
        anchors[reference] = True
    while not (reached := linked(anchors, overlap)).all():
        anchors[reached.argmin()] = True
    codes = BIAS_OPTIONS.values() if code is None else [code]
    return list(dict.fromkeys(tuple(np.where(anchors, 0, c).tolist()) for c in codes))


def in_words(codes: Sequence[int], options: dict[str, int]) -> str:
    """A list of options in brief, such as `linear-sd, shared`."""
    names = {code: name for name, code in options.items()}
    plain = (0, EXACT)
    forms = [code for code in in_effect(codes).tolist() if code not in plain]
    if not forms:
        return names[in_effect(codes)[0]]
    curves = len({owner for owner in owners(codes) if codes[owner] not in plain})
    if len(set(forms)) > 1 or 1 < curves < len(forms):
        return ", ".join(names.get(code, f"as {-code}") for code in codes)
    return names[forms[0]] + ("" if len(forms) == 1 else ", shared" if curves == 1 else ", each")


@compiled
def _score(model: ReaderModel, data: Patterns) -> tuple[Array, Array]:
    solution = solve(model, data)
    return solution.status, solution.loglik + penalty(solution.estimate)


def rank(candidates: list[Options], data: ReaderData) -> tuple[Options, tuple[dict[str, Any], ...]]:
    """The converged candidate with the least AIC, and a row for each, best first."""
    generic = not any(options.knots or options.limits for options in candidates)

    def row(options: Options) -> dict[str, Any]:
        model = build(options, data, generic=generic)
        status, loglik = _score(model, patterns(data, model.layout))
        spare = model.start.unused.sum() if generic else len(model.held)
        free = sum(p.size for p in model.parameters().values()) - int(spare)
        return {
            "bias": in_words(options.bias, BIAS_OPTIONS),
            "sd": in_words(options.sd, SD_OPTIONS),
            "parameters": free,
            "loglik": float(loglik),
            "aic": 2 * free - 2 * float(loglik),
            "status": Status(int(status)).label,
        }

    # The first goes alone, so that the program is compiled once.
    rows = [row(candidates[0]), *on_all_cores(row, candidates[1:])]
    order = np.lexsort([[r["aic"] for r in rows], [r["status"] != "converged" for r in rows]])
    best = rows[order[0]]["aic"]
    ranked = tuple({**rows[i], "delta_aic": rows[i]["aic"] - best} for i in order)
    return candidates[order[0]], ranked
