"""The demo: the IOC with the simulator beside it, as a process of its own."""
