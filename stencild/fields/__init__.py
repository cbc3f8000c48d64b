"""Derivatives of data: values, error bars and smoothing. Start at `pipeline.py`."""
