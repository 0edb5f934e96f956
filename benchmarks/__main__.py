"""`python -m benchmarks [NAME...] [--quick] [--json]`.

Each benchmark runs in a fresh process, pinned with its peers to one core, with no compilation
cache. A benchmark with an `all_cores` function is then run again, unpinned, for our scaling.
"""

import argparse
import importlib
import json
import os
import pkgutil
import subprocess
import sys
from typing import Any

from benchmarks import cases
from jaxgrowth.results.output.text import table

NAMES = [module.name for module in pkgutil.iter_modules(cases.__path__)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(NAMES)}")
    parser.add_argument("--quick", action="store_true", help="fewer replicates and repeats")
    parser.add_argument("--json", action="store_true", help="print the rows as JSON")
    parser.add_argument("--worker", choices=["run", "all_cores"], help=argparse.SUPPRESS)
    args = parser.parse_args()
    if unknown := set(args.names) - set(NAMES):
        parser.error(f"no benchmark {unknown.pop()!r}; choose from {', '.join(NAMES)}")
    if args.worker:
        print(json.dumps(_work(args.names[0], args.worker, args.quick), default=lambda a: a.item()))
        return

    rows = []
    for name in args.names or NAMES:
        print(f"Running {name}", file=sys.stderr)
        new = _spawn(name, "run", args.quick)
        if (seconds := _spawn(name, "all_cores", args.quick)) and new[0]["ours"]:
            new[0]["details"]["all_cores_speedup"] = new[0]["ours"]["warm_seconds"] / seconds
        rows += new
    print(json.dumps(rows, indent=1) if args.json else _report(rows))
    sys.exit(any(row["agrees"] is False for row in rows))


def _work(name: str, job: str, quick: bool) -> Any:
    if job == "run" and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    case = importlib.import_module(f"benchmarks.cases.{name}")
    if job == "run":
        return [row.summary() for row in case.run(quick)]
    return case.all_cores(quick) if hasattr(case, "all_cores") else None


def _spawn(name: str, job: str, quick: bool) -> Any:
    command = [sys.executable, "-m", "benchmarks", name, "--worker", job, *["--quick"] * quick]
    cold = {"JAXGROWTH_CACHE": "off", "JAX_ENABLE_COMPILATION_CACHE": "false"}
    environment = {**os.environ, **cold, "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        sys.exit(f"Benchmark {name} failed.")
    return json.loads(done.stdout.splitlines()[-1])


def _report(rows: list[dict[str, Any]]) -> str:
    def costs(field: str, scale: float = 1) -> list[str]:
        sides = [(row["ours"], row["theirs"]) for row in rows]
        return [
            " / ".join(
                f"{s[field] * scale:.4g}" if s and s[field] is not None else "-" for s in pair
            )
            for pair in sides
        ]

    columns = {
        **{key: [row[key] for row in rows] for key in ("name", "peer", "agrees", "ratio", "unit")},
        "warm ms a unit": costs("warm_seconds", 1000),
        "compile s": costs("compile_seconds"),
        "first run s": costs("first_seconds"),
        "peak MB": costs("peak_mb"),
        "break-even": [row["break_even"] for row in rows],
    }
    notes = [
        f"{row['name']}, {row['peer'] or 'alone'}: {row['note']} {row['details'] or ''}"
        for row in rows
        if row["note"] or row["details"]
    ]
    return "\n".join([table(columns), "", "Costs are jaxgrowth / peer, on one core.", *notes])


if __name__ == "__main__":
    main()
