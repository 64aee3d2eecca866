"""Child processes that cannot outlive the test session."""

from __future__ import annotations

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any

# Asks Linux for SIGKILL at the parent's death (PR_SET_PDEATHSIG), unless that has come already, and becomes the child.
_TETHER = """
import ctypes, os, sys
ctypes.CDLL(None).prctl(1, 9)
if os.getppid() == int(sys.argv[1]):
    os.execv(sys.argv[2], sys.argv[2:])
"""

# To Linux the parent is the thread that forked, so that has to be one that lasts. It starts on first use.
_parent = ThreadPoolExecutor(1, "girder-rig")


def start_tethered(command: list[str], **options: Any) -> subprocess.Popen[bytes]:
    tethered = [sys.executable, "-I", "-S", "-c", _TETHER, str(os.getpid()), *command]
    return _parent.submit(lambda: subprocess.Popen(tethered, **options)).result()


def stop(process: subprocess.Popen[bytes], signum: int, timeout: float) -> int:
    """Signal a process and return its exit status. One that has not ended in time is killed."""
    process.send_signal(signum)
    try:
        return process.wait(timeout)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait()
