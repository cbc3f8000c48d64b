"""Neighbour search, local frames and surfaces."""
