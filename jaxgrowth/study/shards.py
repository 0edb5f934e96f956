"""A study cut into shards, for job arrays. The cut depends on the config alone."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jaxgrowth.errors import InputError

MOST_SHARDS = 100_000

Layout = list[tuple[int, int]]
"""For each scenario, a number for the pack that it is computed with, and the pack's chunk width."""


class Part(NamedTuple):
    """Replicates `start` up to but not including `stop` of one scenario, by all methods."""

    scenario: int
    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start

    def holds(self, other: "Part") -> bool:
        return self.scenario == other.scenario and self.start <= other.start < self.stop

    def within(self, other: "Part") -> "Part":
        """What it shares with another part of its scenario. The size may be 0 or less."""
        return Part(self.scenario, max(self.start, other.start), min(self.stop, other.stop))


class Shard(NamedTuple):
    """Number `number`, from 1, of `total`. It takes an equal piece of every scenario."""

    number: int = 1
    total: int = 1

    def share(self, scenario: int, replicates: int) -> Part:
        # The pieces rotate, so that scenarios with fewer replicates than shards are spread too.
        piece = (self.number - 1 + scenario) % self.total
        return Part(scenario, *(replicates * edge // self.total for edge in (piece, piece + 1)))


WHOLE = Shard()


def parse_shard(text: str) -> Shard:
    """From `I/N`."""
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", str(text))
    if not match or not 1 <= int(match[1]) <= int(match[2]) <= MOST_SHARDS:
        raise InputError(
            f"shard {text!r} must be I/N, such as 2/8, with I from 1 to N and N at most "
            f"{MOST_SHARDS:,}. Number a job array from 1."
        )
    return Shard(int(match[1]), int(match[2]))


def gaps(parts: Iterable[Part], scenarios: int, replicates: int) -> list[Part]:
    """The runs of replicates that `parts` leave out."""
    reached, missing = [0] * scenarios, []
    for part in sorted(parts):
        if part.scenario < scenarios:
            missing.append(Part(part.scenario, reached[part.scenario], min(part.start, replicates)))
            reached[part.scenario] = max(reached[part.scenario], part.stop)
    missing += [Part(scenario, start, replicates) for scenario, start in enumerate(reached)]
    return sorted(part for part in missing if part.size > 0)


def filled(parts: Iterable[Part], size: int) -> Iterator[list[Part]]:
    """The parts in order, cut and gathered so that each list but the last has `size` replicates."""
    pieces, room = [], size
    for scenario, start, stop in parts:
        while start < stop:
            pieces.append(piece := Part(scenario, start, min(start + room, stop)))
            start, room = piece.stop, room - piece.size
            if not room:
                yield pieces
                pieces, room = [], size
    if pieces:
        yield pieces


def owners(parts: Iterable[Part], shards: int, replicates: int) -> list[int]:
    """The numbers of the shards that hold any of `parts`."""
    numbers = set()
    for scenario, start, stop in parts:
        while start < stop:
            piece = ((start + 1) * shards - 1) // replicates
            numbers.add((piece - scenario) % shards + 1)
            start = replicates * (piece + 1) // shards
    return sorted(numbers)
