"""Other names for the modules of `stencild.wire.v1`."""

import sys

from stencild.wire.v1 import coupling_pb2, stencils_pb2

sys.modules[f"{__name__}.coupling_pb2"] = coupling_pb2
sys.modules[f"{__name__}.stencils_pb2"] = stencils_pb2
