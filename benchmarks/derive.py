"""`derive`: its cost, its memory, its bars, its smoothing, and its basis beside Compadre's."""

from __future__ import annotations

import resource
import subprocess
import sys
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

import stencild
from benchmarks import peers
from benchmarks.harness import SIZE, THREADS, Floats, print_table, race, seconds

random = np.random.default_rng()
CLOUDS = ("random", "graded", "tracks", "3-D", "sphere")
DATA = ("smooth", "even noise", "uneven noise", "heavy tails", "kink", "step")


def cloud(kind: str, count: int) -> Floats:
    """A fresh cloud in the unit box, or on a sphere within it."""
    if kind == "sphere":
        points = random.normal(size=(count, 3))
        return 0.5 + points / np.linalg.norm(points, axis=1, keepdims=True) / 2
    if kind == "tracks":
        along, lines = np.meshgrid(np.linspace(0, 1, count // 30), np.linspace(0, 1, 30))
        across = (
            lines + 0.001 * np.sin(25 * along + 70 * lines) + random.normal(0, 1e-4, lines.shape)
        )
        return np.column_stack([along.ravel(), across.ravel()])
    points = random.random((count * 3, 3) if kind == "3-D" else (count, 2))
    return points**1.7 if kind == "graded" else points


def field(kind: str, points: Floats, surface: bool) -> dict[str, Floats]:
    """Rings about a random centre, with a kink or a step on one of them."""
    dim = points.shape[1]
    offsets = points - random.uniform(-0.4, -0.2, dim)
    r = np.linalg.norm(offsets, axis=1)
    away, ring = offsets / r[:, None], np.median(r)
    value, slope, bend = np.cos(5 * r), -5 * np.sin(5 * r), -25 * np.cos(5 * r)
    if kind == "kink":
        value, slope = value + np.abs(r - ring), slope + np.sign(r - ring)
    elif kind == "step":
        value = value + (r > ring)
    normals = 2 * points - 1 if surface else np.zeros_like(points)
    upward = (away * normals).sum(axis=1)
    level = 1 - upward**2
    spread = (dim - surface - level) / r - 4 * upward
    dy = slope * (away[:, 1] - upward * normals[:, 1])
    return {"value": value, "dy": dy, "laplacian": bend * level + slope * spread}


def noise(kind: str, points: Floats) -> Floats:
    """Noise of about 0.01, if the kind has any."""
    if kind == "heavy tails":
        return 0.01 * random.standard_t(3, len(points))
    size = {"even noise": 0.01, "uneven noise": 10 ** (3 * points[:, 0] - 4)}.get(kind, 0.0)
    return size * random.normal(size=len(points))


def costs() -> Iterator[list[object]]:
    """The time of `derive` over that of `stencils` and the products."""
    for dim, count in ((2, 200_000), (3, 60_000)):
        points = random.random((int(count * SIZE), dim))
        for kind in ("smooth", "even noise"):
            values = field(kind, points, False)["value"] + noise(kind, points)
            derive = partial(stencild.derive, points, values, "grad", threads=THREADS)

            def products(points: Floats = points, values: Floats = values) -> object:
                st = stencild.stencils(points, "grad", threads=THREADS)
                return [st[name] @ values for name in st]

            works = {"stencils": products, "bars": derive, "smooth": partial(derive, smooth=True)}
            best = race({name: partial(seconds, work) for name, work in works.items()}, rounds=2)
            base = best["stencils"]
            yield [
                f"{dim}-D, {kind}",
                1e6 * base / len(points),
                best["bars"] / base,
                best["smooth"] / base,
            ]


def peak_memory() -> None:
    """Print the peak of a process that derives on ten million points, in MB."""
    points = random.random((int(10_000_000 * SIZE), 2))
    stencild.derive(points, np.sin(5 * points[:, 0]), "grad", threads=THREADS)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 // 10**6)


def bars(smooth: bool) -> Iterator[list[object]]:
    """The least coverage over three operators, and where it applies the greatest width."""
    for kind in CLOUDS:
        points, cells = cloud(kind, 4000), []
        for data in DATA:
            truth = field(data, points, kind == "sphere")
            values = truth["value"] + noise(data, points)
            found = stencild.derive(
                points, values, list(truth), surface=kind == "sphere", smooth=smooth
            )
            errors = {name: np.abs(found[name] - right) for name, right in truth.items()}
            held = min(np.mean(error <= found.error[name]) for name, error in errors.items())
            width = max(np.median(found.error[n]) / np.median(error) for n, error in errors.items())
            cells.append(f"{100 * held:.1f}%" + f", {width:.1f}×" * (data in DATA[:2]))
        yield [kind, *cells]


def smoothing() -> Iterator[list[object]]:
    """The RMS error of `dy`: by default, with the best of 30 fixed choices, and smoothed."""
    points, levels = cloud("random", 5000), np.array([0, 1e-4, 1e-3, 1e-2, 1e-1])
    truth = field("smooth", points, False)
    values = truth["value"][:, None] + random.normal(size=(len(points), 1)) * levels

    def errors(found: Floats) -> Floats:
        return np.sqrt(np.mean(np.square(found - truth["dy"][:, None]), axis=0))

    fixed = [
        errors(
            stencild.stencils(points, "dy", degree=p, neighbors=k, weight="power")["dy"] @ values
        )
        for p in range(2, 7)
        for k in (50, 100, 200, 400, 800, 1600)
    ]
    plain, smoothed = (
        errors(stencild.derive(points, values, "dy", smooth=s)["dy"]) for s in (False, True)
    )
    for row in zip(levels, plain, np.min(fixed, axis=0), smoothed, strict=True):
        yield [*row, row[3] / row[2], row[1] / row[3]]


def beside_compadre() -> Iterator[list[object]]:
    """The greatest difference of the divergence-free fits, on the same neighbours and weight."""
    module = peers.compadre()
    for dim, degree, k in ((2, 2, 20), (2, 4, 45), (3, 2, 35), (3, 3, 70)):
        points = random.random((500, dim))
        vectors = np.sin(3 * points[:, ::-1] + points)
        distances, neighbors = cKDTree(points).query(points, k)
        radius = 1.2 * distances[:, -1]
        ours = stencild.derive(
            points, vectors, "value", degree=degree, neighbors=neighbors, radius=radius,
            weight="power", basis="divergence_free",
        )  # fmt: skip
        sample = module.SamplingFunctionals["VectorPointSample"]
        space = module.ReconstructionSpace.DivergenceFreeVectorTaylorPolynomial
        gmls = module.GMLS(space, sample, degree, dim, "QR", "STANDARD", "NO_CONSTRAINT", degree)
        gmls.setWeightingType("power")
        gmls.setWeightingParameter(4)
        value = module.TargetOperation.VectorPointEvaluation
        gmls.addTargets(value)
        helper = module.ParticleHelper(gmls)
        helper.generateKDTree(points)
        helper.setTargetSites(points)
        helper.setNeighbors(np.insert(neighbors, 0, k, axis=1).astype(np.int32))
        helper.setWindowSizes(radius)
        gmls.generateAlphas(1, False)
        theirs = helper.applyStencil(vectors, value, sample)
        yield [dim, degree, float(np.abs(ours["value"] - theirs).max())]


def main() -> None:
    """Print the tables that are named, or all."""
    warnings.simplefilter("ignore", stencild.WeakStencilWarning)
    parts = sys.argv[1:] or ["bars", "smoothing", "cost", "memory", "compadre"]
    if "bars" in parts:
        for smooth in (False, True):
            print_table(f"Coverage and width, smooth={smooth}", ["Cloud", *DATA], bars(smooth))
    if "smoothing" in parts:
        header = ["Noise", "Default", "Best fixed", "Smoothed", "× the best", "Gain on the default"]
        print_table("RMS error of dy", header, smoothing())
    if "cost" in parts:
        print_table("Cost", ["Data", "stencils, µs", "With bars, ×", "Smoothed, ×"], costs())
    if "memory" in parts:
        script = "from benchmarks.derive import peak_memory; peak_memory()"
        peak = subprocess.check_output([sys.executable, "-c", script], text=True).strip()
        print_table("Memory", ["Points", "Peak, MB"], [[f"{int(10_000_000 * SIZE):,}", peak]])
    if "compadre" in parts:
        print_table(
            "Divergence-free basis", ["Dimension", "Degree", "Difference"], beside_compadre()
        )


if __name__ == "__main__":
    main()
