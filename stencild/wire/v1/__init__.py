"""Messages generated from protos/ by protos/generate.py."""
