"""Commands in processes of their own, forked from one that has done the slow imports."""

import multiprocessing
import os
import sys

from jaxgrowth.engine.runtime import programs as runtime

_PRELOADED = ["pytest", "pandas", "jaxgrowth.main", "jaxgrowth.study.calls", __name__]
_PRELOADED += ["jaxgrowth.study.plan", "jaxgrowth.growth.model.options"]
_PRELOADED += ["jaxgrowth.growth.study.population"]
_PRELOADED += ["scipy.linalg", "scipy.linalg.cython_lapack", "pyarrow.compute", "rich.progress"]


def start(cache, log, *words):
    """Start `jaxgrowth study run` with these words. All that it prints goes to `log`."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(_PRELOADED)
    arguments = (cache, log, list(map(str, words)), runtime._CPU_OPTIONS)
    process = context.Process(target=_run, args=arguments, daemon=True)
    process.start()
    return process


def _run(cache, log, words, options):
    from jaxgrowth.main import main

    runtime._CPU_OPTIONS.update(options)  # as the tests compile
    os.environ["JAXGROWTH_CACHE"] = str(cache)
    file = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    for stream in (1, 2):
        os.dup2(file, stream)
    sys.argv = ["jaxgrowth", "study", "run", *words]
    main()
