"""Large clouds on a Dask cluster. See docs/cluster.md."""

from stencild.cluster.driver import compute_on_cluster
from stencild.cluster.library import stencils
from stencild.cluster.parts import Summary, load_parts

__all__ = ["Summary", "compute_on_cluster", "load_parts", "stencils"]
