// Replies as stencild_matrices.
#pragma once

#include "arrays.h"

namespace stencild {

template <typename Reply>
void RefuseDegenerate(const Reply& reply) {
  if (reply.has_degenerate()) throw Error(STENCILD_DEGENERATE, reply.degenerate().message());
}

// The caller owns the result. Each of these also sets the thread's warning.
stencild_matrices* StencilsOf(pb::Reply reply);
stencild_matrices* MappingOf(pb::MappedReply reply);

}  // namespace stencild
