"""The gRPC daemon; start at `server.py`."""
