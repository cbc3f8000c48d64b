"""The default mapping's interpolation. It is a package of its own, since it has kernels."""
