"""The benchmarks of docs/performance.md. They judge with the tests' own tools."""

import os
import sys
from pathlib import Path

from epicscorelibs.path import get_lib

from girder_sim.testing import use_loopback

ROOT = Path(__file__).parent.parent
sys.path.append(str(ROOT / "tests"))
use_loopback()
os.environ["PYEPICS_LIBCA"] = get_lib("ca")
