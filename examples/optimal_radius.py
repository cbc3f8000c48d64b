"""The support radii of Nie, Atluri and Zuo, beside those that stencild finds.

"The optimal radius of the support of radial weights used in moving least squares approximation":
a square grid of step h = 0.25 on the unit square, with the quartic spline as the weight.
"""

from math import sqrt

import stencild

LEAST = {1: sqrt(5) / 2, 2: sqrt(17) / 2}  # Section 3, by degree
OPTIMAL = {(1, 0): 1.264, (1, 1): 1.648, (2, 0): 2.164, (2, 1): 2.316}  # Section 5, and by norm


def show(label: str, paper: float, ours: float) -> None:
    print(f"{label:<26} {paper:6.3f} {ours:9.3f} {ours / paper - 1:+11.1%}")


def main() -> None:
    print(f"{'radius / h':<26} {'paper':>6} {'stencild':>9} {'difference':>11}")
    for degree, paper in LEAST.items():
        show(f"least, degree {degree}", paper, stencild.least_radius(degree=degree))
    for (degree, norm), paper in OPTIMAL.items():
        ours = stencild.optimal_radius(degree=degree, norm=norm, weight="quartic_spline")
        show(f"optimal, degree {degree}, norm {norm}", paper, ours)


if __name__ == "__main__":
    main()
