"""The pipeline: select neighbours, shift and scale, look up, solve, verify, repair, assemble."""
