"""Steady heat flow through a disc (the core) set in a ring that conducts five times as well."""

import numpy as np

OUTER = 1.6  # The ring's outer radius. The core's is 1.
CONDUCTIVITY = {"core": 1.0, "ring": 5.0}
MODES = {1: 1.0, 2: 0.3, 5: 0.25}  # Amplitudes of cos(m θ) on the interface.


def exact(points):
    """Harmonic in each body, with temperature and heat flux continuous at r = 1."""
    r, theta = np.hypot(*points.T), np.arctan2(points[:, 1], points[:, 0])
    rising = (1 + CONDUCTIVITY["core"] / CONDUCTIVITY["ring"]) / 2
    total = np.zeros(len(points))
    for m, amplitude in MODES.items():
        in_ring = rising * r**m + (1 - rising) * np.maximum(r, 1) ** -m
        total += amplitude * np.where(r < 1, r**m, in_ring) * np.cos(m * theta)
    return total


def circles(radii, spacing):
    """Points on each circle, about `spacing` apart, each circle turned by an angle of its own."""
    turns = np.random.default_rng(len(radii)).random(len(radii))
    layers = []
    for radius, turn in zip(radii, turns, strict=True):
        count = max(round(2 * np.pi * radius / spacing), 1)
        angles = 2 * np.pi * (np.arange(count) + turn) / count
        layers.append(radius * np.column_stack([np.cos(angles), np.sin(angles)]))
    return layers
