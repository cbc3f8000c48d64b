"""Implicit coupling: two solvers repeat each time window until their fields agree."""
