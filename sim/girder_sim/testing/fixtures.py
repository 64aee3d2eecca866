"""The fixtures. There are no hooks here: a session that asks for neither is left as it was."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import pytest

from .rig import Rig


@pytest.fixture
def start_girders(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[..., Rig]]:
    """Starts a `girder_sim.testing.Rig` with the given options. Each is ended with the test."""

    def start(*arguments: Any, **options: Any) -> Rig:
        rig = stack.enter_context(Rig(tmp_path_factory.mktemp("girders"), *arguments, **options))
        stack.callback(lambda: print(rig.log(), end=""))  # pytest shows it if the test failed
        return rig

    with ExitStack() as stack:
        yield start


@pytest.fixture
def girder(start_girders: Callable[..., Rig]) -> Rig:
    """One simulated LCLS girder, with its IOC running on loopback."""
    return start_girders()
