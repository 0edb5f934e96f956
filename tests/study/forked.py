"""Commands in processes of their own, forked from one that has done the slow imports."""

import multiprocessing
import os
import sys

_PRELOADED = ["pytest", "pandas", "jaxgrowth.cli.main", "jaxgrowth.api.study", __name__]
_PRELOADED += ["jaxgrowth.study.local", "jaxgrowth.growth.options", "jaxgrowth.growth.population"]


def start(log, *words):
    """Start `jaxgrowth study run` with these words. All that it prints goes to `log`."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(_PRELOADED)
    process = context.Process(target=_run, args=(log, list(map(str, words))), daemon=True)
    process.start()
    return process


def _run(log, words):
    from jaxgrowth.cli.main import main

    file = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    for stream in (1, 2):
        os.dup2(file, stream)
    sys.argv = ["jaxgrowth", "study", "run", *words]
    main()
