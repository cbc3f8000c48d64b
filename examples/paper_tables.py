"""The tables of the papers behind the methods, beside what stencild gives.

    python examples/paper_tables.py [--quick]

Each cell reads "paper / stencild". docs/methods.md lists the papers and their misprints.
"""

import argparse
import warnings

import numpy as np

import stencild
from stencild_orthopoly import polynomials

# Mirzaei, Schaback and Dehghan, Table 1: the GMLS orders of value, dx and dxx as h halves from 0.1.
GRID_ORDERS = {
    1: [(1.82, 1.38), (1.94, 0.98), (1.99, 0.98), (2.00, 0.95)],
    2: [(3.06, 1.37, 1.34), (3.72, 1.79, 1.48), (3.93, 1.94, 1.21), (3.86, 1.98, 1.12)],
    3: [(2.23, 2.05, 0.84), (3.36, 3.30, 1.55), (3.82, 3.81, 1.87), (3.95, 3.95, 1.97)],
}
# Their Tables 2 and 3: the largest errors of dx and dxx on Halton points, GMLS and "standard".
HALTON_ERRORS = {
    1_000: {"direct": (7.76e-2, 7.77), "full": (7.89e-2, 8.00)},
    4_000: {"direct": (1.08e-2, 2.17), "full": (1.08e-2, 2.16)},
    16_000: {"direct": (1.99e-3, 0.574), "full": (2.00e-3, 0.576)},
    64_000: {"direct": (1.08e-4, 0.141), "full": (1.08e-4, 0.140)},
}
# Carley, Tables 3.1 to 3.4 at N = 128: by dimension and operator, f1 to f3 at degrees 2 to 4.
CARLEY_RATES = {
    (2, "dx"): [(4.00, 4.00, 4.00), (3.92, 3.92, 5.84), (2.93, 4.84, 4.84)],
    (2, "dxx"): [(4.00, 4.00, 4.00), (3.95, 3.92, 5.88), (2.92, 4.91, 4.87)],
    (3, "dx"): [(4.00, 4.00, 4.00), (3.74, 3.62, 5.37), (2.73, 4.50, 4.29)],
    (3, "dxx"): [(4.00, 4.00, 4.00), (3.81, 3.68, 5.49), (2.75, 4.48, 4.25)],
}
# Sonar's formulas at alpha = 4 and unit spacing: nodes, degree, operator, derivative, weights.
SONAR_WEIGHTS = {
    "(16)": (range(-2, 3), 1, "dx", "full", (-0.05, -0.4, 0, 0.4, 0.05)),
    "(19)": (range(-2, 3), 2, "dx", "full", (-0.05, -0.4, 0, 0.4, 0.05)),
    "(22)": (range(3), 1, "dx", "full", (-0.9, 0.8, 0.1)),
    "(25)": (range(-1, 2), 2, "dxx", "full", (1, -2, 1)),
    "(26)": (range(3), 2, "dxx", "full", (1, -2, 1)),
    "(27), corrected": (range(4), 2, "dxx", "direct", (10 / 13, -17 / 13, 4 / 13, 3 / 13)),
}


def unit_grid(steps):
    """The unit square with this many steps a side."""
    side = np.linspace(0, 1, steps + 1)
    return np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)


def halton(count):
    """MATLAB's `haltonset(2, 'Skip', 1e3, 'Leap', 1e2)`."""
    bases = np.array([2, 3])
    points, scale = np.zeros((count, 2)), 1.0 / bases
    rest = (1000 + 101 * np.arange(count))[:, None]
    while rest.any():
        rest, digit = np.divmod(rest, bases)
        points += digit * scale
        scale /= bases
    return points


def franke(points):
    """Franke's function as the paper prints it, and its first two derivatives in x."""
    x, y = 9 * points.T
    found = {"value": 0.0, "dx": 0.0, "dxx": 0.0}
    for height, x0, a, y0, b in [
        (0.75, 2, 1 / 4, 2, 1 / 4),
        (0.75, -1, 1 / 49, -1, 1 / 10),
        (0.5, 7, 1 / 4, 3, 1 / 4),
        (-0.2, 4, 1, 7, 1),
    ]:
        bump = height * np.exp(-a * (x - x0) ** 2 - b * (y - y0) ** 2)
        slope = -18 * a * (x - x0)
        found["value"] += bump
        found["dx"] += slope * bump
        found["dxx"] += (slope**2 - 162 * a) * bump
    return found


def franke_errors(points, h, degree, derivative="direct"):
    """The largest errors of value, dx and (from degree 2) dxx on a 31×31 grid."""
    targets, names = unit_grid(30), ["value", "dx", "dxx"][: degree + 1]
    st = stencild.stencils(
        points,
        names,
        targets=targets,
        degree=degree,
        radius=1.5 * degree * h,
        weight="wendland_c4",
        derivative=derivative,
    )
    data, exact = franke(points)["value"], franke(targets)
    return np.array([np.abs(st[name] @ data - exact[name]).max() for name in names])


def grid_orders(degree, halvings=4):
    """Table 1: the order of each error, for each halving of h."""
    steps = 10 * 2 ** np.arange(halvings + 1)
    return -np.diff(np.log2([franke_errors(unit_grid(n), 1 / n, degree) for n in steps]), axis=0)


def halton_errors(count, derivative):
    """Tables 2 and 3: the errors of dx and dxx at degree 3."""
    return franke_errors(halton(count), count**-0.5, 3, derivative)[1:]


def carley_errors(dim, operator, degree, clouds=32, count=128):
    """The mean errors at the origin for f1, f2 and f3 of σx, with σ from 1/16 to 1/2."""
    cube = np.random.default_rng(0).uniform(-1, 1, (4 * clouds * count, dim))
    points = cube[np.linalg.norm(cube, axis=1) < 1][: clouds * count]
    st = stencild.stencils(
        points,
        operator,
        targets=np.zeros((clouds, dim)),
        neighbors=np.arange(clouds * count).reshape(clouds, count),
        method="orthopoly",
        degree=degree,
    )
    sigma = 2.0 ** np.arange(-4, 0)
    square = np.outer((points**2).sum(axis=1), sigma**2)
    data = [square**2, np.exp(-square), np.outer(points[:, 0], sigma) * np.exp(-square)]
    exact = [0, 0, sigma] if operator == "dx" else [0, -2 * sigma**2, 0]
    pairs = zip(data, exact, strict=True)
    return np.array([np.abs(st[operator] @ f - truth).mean(axis=0) for f, truth in pairs])


def carley_rates(dim, operator, degree):
    """The slope of log error against log σ for each function; infinite where the fit is exact."""
    errors = carley_errors(dim, operator, degree)
    slopes = np.polyfit(np.arange(4), np.log2(errors).T, 1)[0]
    return np.where(errors[:, -1] < 1e-13, np.inf, slopes)


def sonar_weights(nodes, degree, operator, derivative, alpha=4):
    """The weights at 0, with every node in the support."""
    st = stencild.stencils(
        np.array(nodes),
        operator,
        targets=[0],
        neighbors=len(nodes),
        method="imls",
        degree=degree,
        alpha=alpha,
        derivative=derivative,
    )
    return st[operator].toarray()[0]


def beside(papers, ours, form=".3g"):
    """Cells of "paper / stencild"."""
    pairs = zip(papers, ours, strict=True)
    return [f"{a:{form}} / {'exact' if b == np.inf else format(b, form)}" for a, b in pairs]


def show(title, header, rows):
    """Print a table with aligned columns."""
    table = [header, *([*map(str, row)] + [""] * (len(header) - len(row)) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    print(f"\n{title}")
    for row in table:
        print("  " + "   ".join(map(str.ljust, row, widths)).rstrip())


def show_mirzaei(quick):
    halvings = 2 if quick else 4
    show(
        "Mirzaei, Schaback, Dehghan, Table 1: orders on a grid (gmls)",
        ["degree", "h", "value", "dx", "dxx"],
        (
            [degree, f"0.1/{2 << i}", *beside(printed[i], ours, ".2f")]
            for degree, printed in GRID_ORDERS.items()
            for i, ours in enumerate(grid_orders(degree, halvings))
        ),
    )
    show(
        "Tables 2 and 3: errors on Halton points. The paper's full (standard) columns do not "
        "reproduce.",
        ["N", "derivative", "dx", "dxx"],
        (
            [count, derivative, *beside(printed, halton_errors(count, derivative))]
            for count in list(HALTON_ERRORS)[:halvings]
            for derivative, printed in HALTON_ERRORS[count].items()
        ),
    )


def show_carley(quick):
    angles = np.arange(6) * np.pi / 3
    for title, points, last in [
        ("(3.1), the 3×3 grid", 2 * unit_grid(2) - 1, "2/3 − x² − y² + 3/2 x²y², corrected"),
        ("(3.2), the hexagon", np.c_[np.cos(angles), np.sin(angles)], "−1.225 x + 1.633 x³"),
    ]:
        found = polynomials(points, 4)
        print(f"\nCarley {title}: the powers of x and y, and the last polynomial (orthopoly)")
        print("  kept    ", *found.kept, "\n  rejected", *found.rejected, "\n  paper   ", last)
        terms = zip(found.coefficients[-1], found.kept, strict=True)
        print("  stencild", *(f"{c:+.4g} {powers}" for c, powers in terms if abs(c) > 1e-12))
    show(
        "Tables 3.1 to 3.4: rates with 128 random points",
        ["dimension", "operator", "degree", "f1", "f2", "f3"],
        (
            [dim, operator, degree, *beside(printed, carley_rates(dim, operator, degree), ".2f")]
            for (dim, operator), rates in list(CARLEY_RATES.items())[: 1 if quick else None]
            for degree, printed in enumerate(zip(*rates, strict=True), 2)
        ),
    )


def show_sonar():
    show(
        "Sonar: difference formulas at alpha = 4 (imls)",
        ["formula", "degree", "operator", "derivative", "weights"],
        (
            [name, *case[1:], ",  ".join(beside(printed, sonar_weights(*case).round(12) + 0.0))]
            for name, (*case, printed) in SONAR_WEIGHTS.items()
        ),
    )


def main(quick=False):
    """Print every table."""
    with warnings.catch_warnings():  # The papers' radii leave some corners with few points.
        warnings.simplefilter("ignore", stencild.WeakStencilWarning)
        show_mirzaei(quick)
        show_carley(quick)
        show_sonar()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="leave out the larger cases")
    main(parser.parse_args().quick)
