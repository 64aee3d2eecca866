"""Benchmarks that need no IOC process."""

import timeit
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soak as soaking
import virtual

from girder_ioc import load_layout

from .figure import Figure


def solver(_: Path) -> Iterator[Figure]:
    for name in ("lcls", "kloe", "bowden"):
        layout = load_layout(name)
        poses = layout.pose(np.random.default_rng(0).uniform(-80, 80, (1_000_000, 5)))
        one = np.median(timeit.repeat(lambda: layout.steps(poses[0]), number=1, repeat=2000))  # noqa: B023
        many = np.median(timeit.repeat(lambda: layout.angles(poses), number=1, repeat=5))  # noqa: B023
        yield Figure(f"{name}: one pose to steps", one * 1e6, "us", most=200)
        yield Figure(f"{name}: a million poses to angles", many, "s", most=1)


def soak(directory: Path) -> Iterator[Figure]:
    for protocol in ("tmcl", "mcode"):
        (directory / protocol).mkdir()
        tally, worst, broken = virtual.run(soaking.soak(directory / protocol, 2000, seed=1, protocol=protocol))
        yield Figure(f"{protocol}: promises broken in 2000 events", len(broken), "", most=0)
        yield from (Figure(promise, 1, "", most=0) for promise in broken)
        yield from (Figure(f"{protocol}: {kind}", tally[kind], "") for kind in ("arrived", "kill", "unseen loss"))
        for what, value in worst.items():
            yield Figure(f"{protocol}: worst {what}", value, "" if "degrees" in what else "path tol")
