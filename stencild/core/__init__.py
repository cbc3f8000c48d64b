"""Operators, the polynomial basis, requests, results and errors. Never loads numba."""
