"""One module a benchmark. Each has `run(quick) -> list[Row]`."""
