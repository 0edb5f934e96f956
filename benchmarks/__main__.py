"""`python -m benchmarks [NAME...] [--quick] [--json] [--out DIR] [--build]`.

Each benchmark runs in a fresh process with no compilation cache. Where the system allows, as Linux
does, it is pinned with its peers to one core, and then run again unpinned for our scaling.
"""

import argparse
import functools
import importlib
import json
import os
import pkgutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks import cases
from benchmarks.harness import build_peers, timed
from benchmarks.report import report

NAMES = [module.name for module in pkgutil.iter_modules(cases.__path__)]
_PINNED = hasattr(os, "sched_setaffinity")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(NAMES)}")
    parser.add_argument("--quick", action="store_true", help="a rough run, not for publishing")
    parser.add_argument("--json", action="store_true", help="print the rows as JSON")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="keep each benchmark's rows in DIR/NAME.json"
    )
    parser.add_argument(
        "--build", action="store_true", help="only compile the peers, which later runs reuse"
    )
    parser.add_argument("--worker", choices=["run", "all_cores"], help=argparse.SUPPRESS)
    args = parser.parse_args()
    if unknown := set(args.names) - set(NAMES):
        parser.error(f"no benchmark {unknown.pop()!r}; choose from {', '.join(NAMES)}")
    if args.worker:
        print(json.dumps(_work(args.names[0], args.worker, args.quick), default=lambda a: a.item()))
        return
    if args.build:
        if args.names:
            parser.error("--build compiles every peer, and takes no names")
        for source, note in build_peers():
            print(f"{source}: {note}", flush=True)
        return

    rows, failed = [], []
    if args.out:
        args.out.mkdir(parents=True, exist_ok=True)
    for name in args.names or NAMES:
        print(f"Running {name}", end="", file=sys.stderr, flush=True)
        try:
            new, seconds = timed(functools.partial(_case, name, args.quick))
        except subprocess.CalledProcessError:
            print(": failed", file=sys.stderr)
            failed.append(name)
            continue
        print(f": {seconds:.0f} s", file=sys.stderr)
        if args.out:
            (args.out / f"{name}.json").write_text(json.dumps(new, indent=1))
        rows += new
    print(json.dumps(rows, indent=1) if args.json else report(rows, _PINNED, args.quick))
    if failed:
        sys.exit(f"These benchmarks failed: {', '.join(failed)}.")
    sys.exit(any(row["agrees"] is False for row in rows))


def _case(name: str, quick: bool) -> list[dict[str, Any]]:
    rows, scales = _spawn(name, "run", quick)
    if _PINNED and scales and rows[0]["ours"]:
        speedup = rows[0]["ours"]["warm_seconds"] / _spawn(name, "all_cores", quick)
        rows[0]["details"]["all_cores_speedup"] = speedup
    return [{**row, "pinned": _PINNED, "quick": quick} for row in rows]


def _work(name: str, job: str, quick: bool) -> Any:
    if job == "run" and _PINNED:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    case = importlib.import_module(f"benchmarks.cases.{name}")
    if job == "run":
        return [row.summary() for row in case.run(quick)], hasattr(case, "all_cores")
    return case.all_cores(quick)


def _spawn(name: str, job: str, quick: bool) -> Any:
    command = [sys.executable, "-m", "benchmarks", name, "--worker", job, *["--quick"] * quick]
    cold = {"JAXGROWTH_CACHE": "off", "JAX_ENABLE_COMPILATION_CACHE": "false"}
    environment = {**os.environ, **cold, "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


if __name__ == "__main__":
    main()
