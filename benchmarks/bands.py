"""The data of `peers/default_posterior_windowed.stan`: groups of fish, and a band of reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_DEPTH = 8.0  # beyond the log of the number of fish, as for TMB
_WASTE = 1.3  # the most cells that a group may sum, for each one that its fish need
_NO_EDGE = 1e3


def banded(
    length: np.ndarray, reads: np.ndarray, p: Mapping[str, float], classes: int
) -> dict[str, Any]:
    """`reads` are whole, with none missing. The windows are those at the parameters `p`."""
    reads, needed = reads.astype(int), _windows(length, reads, p, classes)
    cells = sorted({(r, a) for i, a in np.argwhere(needed).tolist() for r in reads[i].tolist()})
    cell_at = {cell: i for i, cell in enumerate(cells)}
    outside = len(cells) + 3 * classes
    shapes, design, place = [], [], []
    for fish in _groups(needed):
        values, y = np.unique(reads[fish]).tolist(), length[fish]
        window = np.flatnonzero(needed[fish].any(0)).tolist()
        design += [*((reads[fish] == r).sum(1) for r in values), np.ones_like(y), y, y**2]
        for a in window:
            place += [cell_at.get((r, a), outside) for r in values]
            place += [len(cells) + a + j * classes for j in range(3)]
        shapes.append((len(fish), len(values) + 3, len(window)))
    edge, ends = np.unique([_edges(r, a) for r, a in cells], return_inverse=True)
    near, far = 1 + ends.reshape(-1, 2).T
    return {
        **{"edges": len(edge), "edge": edge, "cells": len(cells), "near": near, "far": far},
        **{"groups": len(shapes), "shape_of": shapes},
        **{"values": sum(map(len, design)), "design": np.concatenate(design)},
        **{"places": len(place), "place": 1 + np.array(place)},
    }


def _windows(
    length: np.ndarray, reads: np.ndarray, p: Mapping[str, float], classes: int
) -> np.ndarray:
    """Which classes each fish can be in, with shape (fish, classes)."""
    age = np.arange(classes)
    mean, sd = p["linf"] * -np.expm1(-p["k"] * (age - p["t0"])), p["read_cv"] * np.maximum(age, 1)
    joint = (p["shape"] - 1) * np.log(age + 0.5) - age / p["scale"] - np.log(mean)
    joint = joint - 0.5 * ((length[:, None] / mean - 1) / p["cv"]) ** 2
    away = np.maximum(np.abs(reads[..., None] - age) - 0.5, 0) / sd
    joint -= (0.5 * away**2 + np.log(sd)).sum(1)
    return joint > joint.max(1, keepdims=True) - np.log(len(length)) - _DEPTH


def _groups(needed: np.ndarray) -> list[list[int]]:
    """Runs of fish, in order of age, whose windows are much the same."""
    groups: list[list[int]] = [[]]
    for i in np.argsort(needed @ np.arange(needed.shape[1]) / needed.sum(1)).tolist():
        both = needed[[*groups[-1], i]]
        if both.any(0).sum() * len(both) > _WASTE * both.sum():
            groups.append([])
        groups[-1].append(i)
    return groups


def _edges(read: int, age: int) -> tuple[float, float]:
    """Twice P(read | age) is erfc(near / CV) - erfc(far / CV), each in the tail nearer to 0."""
    scale = max(age, 1) * np.sqrt(2)
    low, high = (read - 0.5 - age) / scale if read else -_NO_EDGE, (read + 0.5 - age) / scale
    return (low, high) if read >= age else (-high, -low)
