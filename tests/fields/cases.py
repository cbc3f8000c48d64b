"""Clouds, and fields whose derivatives are known in closed form."""

import numpy as np

ACROSS = np.array([0.8, 0.36, 0.48])


def cloud(kind, count, seed=0):
    """Points in the unit box, or on the unit sphere."""
    random = np.random.default_rng(seed)
    if kind == "sphere":
        points = random.normal(size=(count, 3))
        return points / np.linalg.norm(points, axis=1, keepdims=True)
    if kind == "tracks":
        lines, along = np.meshgrid(np.linspace(0, 1, 24), np.linspace(0, 1, count // 24))
        wobble = 0.001 * np.sin(20 * along + 50 * lines) + 1e-4 * random.normal(size=along.shape)
        return np.column_stack([(lines + wobble).ravel(), along.ravel()])
    points = random.random((count, 3 if kind == "solid" else 2))
    return points ** [2.0, 1.4] if kind == "graded" else points


def field(kind, points, surface=False):
    """A function of the distance along one direction: `value`, `dx` and `laplacian` by name."""
    direction = ACROSS[: points.shape[1]] / np.linalg.norm(ACROSS[: points.shape[1]])
    s = points @ direction
    value, slope, bend = np.sin(4 * s), 4 * np.cos(4 * s), -16 * np.sin(4 * s)
    side = np.sign(s - 0.55)
    if kind == "kinked":
        value, slope = value + side * (s - 0.55), slope + side
    elif kind == "stepped":
        value = value + side / 2
    if not surface:
        return {"value": value, "dx": slope * direction[0], "laplacian": bend}
    return {
        "value": value,
        "dx": slope * (direction[0] - s * points[:, 0]),
        "laplacian": (1 - s * s) * bend - 2 * s * slope,
    }


def noise(kind, points, seed=1):
    """Noise of about 0.01, or none for any other kind."""
    random, count = np.random.default_rng(seed), len(points)
    if kind == "heavy":
        return 0.01 * random.standard_t(2.5, count)
    sizes = {"noisy": 0.01, "uneven": 10 ** (2.5 * np.abs(points[:, 1]) - 4)}
    return sizes.get(kind, 0.0) * random.normal(size=count)


def waves(points):
    """sin 3x · cos 4y, and its `(n, 2)` gradient."""
    x, y = 3 * points[:, 0], 4 * points[:, 1]
    slopes = 3 * np.cos(x) * np.cos(y), -4 * np.sin(x) * np.sin(y)
    return np.sin(x) * np.cos(y), np.column_stack(slopes)


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def coverage(result, name, truth):
    return float(np.mean(np.abs(result[name] - truth) <= result.error[name]))


def width(result, name, truth):
    """The median bar over the median error."""
    return float(np.median(result.error[name]) / np.median(np.abs(result[name] - truth)))


def wobbly_tracks():
    """Survey lines 200 m apart that wobble 0.3 m, depths to three decimals, and the true `dy`."""
    x, line = (g.ravel() for g in np.meshgrid(np.arange(600.0), np.arange(6) * 200.0))
    y = line + 0.3 * np.sin(x / 15 + line) + 0.03 * np.random.default_rng(2).normal(size=len(x))
    phase = (x + 0.7 * y) / 800 + 0.3
    return np.column_stack([x, y]), np.sin(phase).round(3), 0.7 / 800 * np.cos(phase)


def close_stations():
    """2x + 3y at 64 stations, of which 16 lie within 1e-4 of each other and have noise of 0.01."""
    random = np.random.default_rng(3)
    grid = np.indices((8, 6)).reshape(2, -1).T + random.uniform(-0.3, 0.3, (48, 2))
    points = np.vstack([grid, 3.5 + 1e-4 * random.random((16, 2))])
    return points, points @ [2, 3] + np.append(np.zeros(48), 0.01 * random.normal(size=16))
