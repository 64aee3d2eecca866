"""A line of four simulated girders on two IOCs, interleaved along z, and the commands that reach it."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import pytest

from girder_ioc import Line
from girder_ioc.cli import main
from girder_sim import Settings
from girder_sim.testing import Rig


class SplitLine:
    def __init__(self, rigs):
        self.rigs, self.iocs = rigs, [rig.name for rig in rigs]
        self.girders = [prefix for pair in zip(*(rig.prefixes for rig in rigs)) for prefix in pair]

    def rig(self, girder):
        return next(rig for rig in self.rigs if girder in rig.prefixes)

    def true(self, girder):
        return self.rig(girder).sim.girder(girder)

    def poses(self):
        return np.array([self.true(girder).pose() for girder in self.girders])

    def angles(self):
        return np.array([self.true(girder).angles() for girder in self.girders])

    def wait_until_under_way(self, girders):
        for girder in girders:
            self.rig(girder).wait_for("Y.RBV", lambda y: y > 0.02, prefix=girder)


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    def rig(*places):
        girders = [{"z": z, "eccentricities": [2.2, 1.55 + z / 1e6, 1.56, 1.57, 1.54]} for z in places]
        folder = tmp_path_factory.mktemp("line")
        return Rig(folder, settings=Settings(ideal=True), site={"girders": girders}, ioc=False, sim=False)

    with rig(0.0, 8000.0) as first, rig(4000.0, 12000.0) as second, ThreadPoolExecutor() as pool:
        for start in (Rig.start_sim, Rig.start_ioc):
            list(pool.map(start, (first, second)))
        yield SplitLine([first, second])


@pytest.fixture
def split(running):
    """Shared by a module's tests, each of which finds it at home."""
    with Line(iocs=running.iocs) as line:
        line.move({girder: dict.fromkeys(("X", "Y", "PITCH", "YAW", "ROLL"), 0) for girder in line.girders})
    yield running
    assert [running.true(girder).breaches() for girder in running.girders] == [[]] * 4


@dataclass
class Ending:
    status: int
    out: str
    err: str

    @property
    def girders(self):
        return {each["girder"]: each for each in json.loads(self.out)["girders"]}


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs `girder-ioc` in this process."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["girder-ioc", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return Ending(ending.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def spawn():
    """Starts `girder-ioc` as a process that can be signalled. A runner that ignores SIGINT would pass that on."""

    def start(*arguments, **options):
        code = "import signal; signal.signal(2, signal.default_int_handler); from girder_ioc.cli import main; main()"
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        process = stack.enter_context(subprocess.Popen([sys.executable, "-c", code, *arguments], **pipes))
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        yield start
