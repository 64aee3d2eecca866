"""A running IOC on simulated girders, for tests: `Rig`, and the pytest fixtures `girder` and `start_girders`."""

from .loopback import use_loopback
from .rig import Rig

__all__ = ["Rig", "use_loopback"]

pytest_plugins = ["girder_sim.testing.fixtures"]  # apart, so that a Rig works without pytest
