"""The daemon's Python client. It never loads numba."""
