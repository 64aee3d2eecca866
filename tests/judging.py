"""Judges the simulator's true path. Shares nothing with the planner."""

import numpy as np


def stray(poses, *corners, mm=0.010, mrad=0.020):
    """How far poses get from the straight lines through some corners: in mm in a cam plane, and in mrad of roll.

    Each pose is compared with one point of a line, in all five parts at once: the point that suits the tolerances best.
    """
    poses = np.asarray(poses)[:, -5:]

    def errors(start, end, parts):
        off = poses - (start + parts[:, None] * (end - start))
        return np.column_stack([np.maximum(np.hypot(*off[:, :2].T), np.hypot(*off[:, 2:4].T)), np.abs(off[:, 4])])

    def share(error):
        return (error / [mm, mrad]).max(axis=1)

    best = np.full((len(poses), 2), np.inf)
    for start, end in zip(np.array(corners[:-1], float), np.array(corners[1:], float)):
        low, high = np.zeros(len(poses)), np.ones(len(poses))
        for _ in range(32):  # the share is convex along a line
            left, right = low + (high - low) / 3, high - (high - low) / 3
            rising = share(errors(start, end, left)) < share(errors(start, end, right))
            low, high = np.where(rising, low, left), np.where(rising, right, high)
        error = errors(start, end, (low + high) / 2)
        best = np.where((share(error) < share(best))[:, None], error, best)
    return best.max(axis=0, initial=0)


def random_pose(layout, generator, most=88.0):
    """A pose within the limits, with cam angles spread over the whole working range."""
    low, high = np.array([layout.limits[name] for name in layout.axes]).T
    rows = np.array([axis.row for axis in layout.axes.values()])
    while True:
        poses = layout.pose(generator.uniform(-most, most, (64, 5)))
        values = poses @ rows.T
        if (inside := ((low <= values) & (values <= high)).all(axis=1)).any():
            return poses[inside][0]
