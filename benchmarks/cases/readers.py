"""The reader model on AgeingError's three converged examples, against TMB.

Both sides start from the same values and give standard errors for the SD and the true-age
proportions by age. The unit is one fit of each example, through `jaxgrowth.fit`.
`tmb-windowed` merges rows as we do, sums only the ages near a row's reads, and scales its search.
"""

import functools
from typing import Any

import jax
import numpy as np

import jaxgrowth as jg
from benchmarks.harness import SHARED, Cost, Row, against, measure, peak_mb, run_r

EXAMPLES = ("WHS2", "BG2022_trim_8_1", "REB2022")
UNIT = "the three fits"


def run(quick: bool) -> list[Row]:
    if not (SHARED / "data" / "ageing").is_dir():
        return [Row("readers", "tmb", UNIT, note="missing: the data at ../shared")]
    return against("readers", "tmb", UNIT, lambda: _compare(5 if quick else 20))


def _compare(repeats: int) -> list[Row]:
    folder = SHARED / "data" / "ageing"
    cases = {
        name: (jg.Readers.read(folder / f"{name}.spc"), jg.read_ages(folder / f"{name}.dat"))
        for name in EXAMPLES
    }
    ours: dict[str, Any] = {
        name: measure(functools.partial(jg.fit, *c), 1, repeats) for name, c in cases.items()
    }
    inputs = {"cases": {name: _for_tmb(*case) for name, case in cases.items()}, "repeats": repeats}
    return [
        _row(peer, ours, run_r("readers.R", {**inputs, "peer": peer}, "TMB"))
        for peer in ("tmb", "tmb-windowed")
    ]


def _row(name_of_peer: str, ours: dict[str, Any], peer: dict[str, Any]) -> Row:
    agrees, details = True, {}
    for name, (fit, cost) in ours.items():
        theirs = peer["cases"][name]
        first = np.unique(fit.model.bind(fit.data)[0].layout.kinds, return_index=True)[1]
        sd, se = (part["sd"][first].T.ravel() for part in (fit.derived, fit.derived_se))
        agrees &= bool(
            fit.converged
            and abs(fit.objective - theirs["objective"]) < 2e-3
            and np.allclose(sd, theirs["sd"], rtol=2e-3)
            and np.allclose(se, theirs["se"], rtol=0.02, atol=1e-8)
        )
        details[name] = {
            "ratio": round(theirs["warm"] / cost.warm_seconds, 1),
            "ms": [round(1000 * t, 2) for t in (cost.warm_seconds, theirs["warm"])],
            "objective": [round(value, 4) for value in (fit.objective, theirs["objective"])],
        }
    times = np.sum(
        [(c.compile_seconds, c.first_seconds, c.warm_seconds) for _, c in ours.values()], 0
    )
    first_run, warm = (sum(c[key] for c in peer["cases"].values()) for key in ("first", "warm"))
    tmb = Cost(peer["compile"], peer["compile"] + first_run, warm, peer["peak_mb"])
    own = Cost(times[0], times[1], times[2], peak_mb())
    return Row("readers", name_of_peer, UNIT, own, tmb, agrees, details=details)


def _for_tmb(readers: Any, data: Any) -> dict[str, Any]:
    model, patterns = readers.bind(data)
    with jax.enable_x64(True):
        start = jax.jit(lambda p: model.starts(p)[0])(patterns)
    return {
        "reads": np.nan_to_num(data.reads, nan=-1).astype(int),
        "count": data.count,
        "set": data.data_set,
        "groups": [(s.minus, s.plus, s.reference) for s in data.data_sets],
        "kind": model.layout.kinds,
        "option": [code for code in readers.sd if code > 0],
        "knots": readers.knots,
        "limits": readers.limits[1],
        "youngest": data.youngest,
        "oldest": data.oldest,
        "start": {
            "theta": [start[name] for name, _ in model.ranges],
            **{name: start.get(name, []) for name in ("probs", "slope")},
        },
    }
