"""`jaxgrowth devices`, and the flag that chooses one."""

import json as json_module
from typing import Annotated

from jaxgrowth.console.flags import MACHINES, flag
from jaxgrowth.console.shared import Json

Device = Annotated[
    str | None,
    flag("cpu|gpu", "By default the GPUs if JAX sees any, or else the CPU.", under=MACHINES),
]


def run(json: Json = False) -> None:
    """Show the devices that JAX sees, and why a GPU is not in use.

    Examples:
        jaxgrowth devices
    """
    import jax

    from jaxgrowth._version import __version__
    from jaxgrowth.engine.runtime import devices
    from jaxgrowth.results.output.text import table
    from jaxgrowth.study.limits import size

    found = devices.local_devices()
    rows = [
        {"id": d.id, "platform": d.platform, "kind": d.device_kind, "bytes": devices.memory(d)}
        for d in found
    ]
    reason, cores = devices.why_no_gpu(), devices.cores()
    if json:
        about = {"cores": cores, "why_no_gpu": reason or None, "jax": jax.__version__}
        print(json_module.dumps({"devices": rows, **about, "version": __version__}, indent=1))
        return
    columns = {key: [row[key] for row in rows] for key in ("id", "platform", "kind")}
    print(f"JAX {jax.__version__} sees:\n")
    print(table({**columns, "memory": [size(row["bytes"]) for row in rows]}), end="\n\n")
    if found[0].platform == "cpu":
        print(f"Studies and batches run on the CPU. Cores that this process may use: {cores}.")
    else:
        print("Studies and batches are spread over these devices.")
    if reason:
        print(f"No GPU is in use. {reason}")


def leave_gpus_alone() -> None:
    """Keep this process off the GPUs, whose memory JAX would take. Its workers are not affected."""
    import jax

    jax.config.update("jax_platforms", "cpu")
