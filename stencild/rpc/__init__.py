"""The wire format, the daemon and its client. Only `server` and what it imports load numba."""
