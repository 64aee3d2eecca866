"""Serial lines, and one driver for each device behind the two protocols in `devices`."""
