#include "matrices.h"

#include <memory>

namespace stencild {
namespace {

// Owns what the public fields point to.
struct Matrices : stencild_matrices {
  template <typename Reply>
  Matrices(Reply& reply, int64_t row_count, int64_t column_count)
      : stencild_matrices{row_count, column_count, nullptr, nullptr, nullptr},
        own_indptr(reply, "indptr"),
        own_indices(reply, "indices") {
    indptr = own_indptr.data();
    indices = own_indices.data();
  }

  Numbers<int64_t> own_indptr;
  Numbers<int32_t> own_indices;
  Numbers<uint8_t> own_status;
  std::map<std::string, Numbers<double>, std::less<>> weights;
};

}  // namespace

stencild_matrices* StencilsOf(pb::Reply reply) {
  RefuseDegenerate(reply);
  const pb::Result& result = reply.result();
  auto made = std::make_unique<Matrices>(reply, result.targets(), result.points());
  made->own_status = Numbers<uint8_t>(reply, "status");
  made->status = made->own_status.data();
  for (int i = 0; i < result.operators_size(); ++i) {
    made->weights[result.operators(i)] = Numbers<double>(reply, "weights_" + std::to_string(i));
  }
  last_warning = result.warning();
  return made.release();
}

stencild_matrices* MappingOf(pb::MappedReply reply) {
  RefuseDegenerate(reply);
  auto made = std::make_unique<Matrices>(reply, reply.rows(), reply.columns());
  made->weights["value"] = Numbers<double>(reply, "weights");
  last_warning = reply.warning();
  return made.release();
}

}  // namespace stencild

using namespace stencild;

const double* stencild_weights(const stencild_matrices* matrices, const char* name) {
  if (!matrices || !name) return nullptr;
  const auto& weights = static_cast<const Matrices*>(matrices)->weights;
  const auto found = weights.find(name);
  return found == weights.end() ? nullptr : found->second.data();
}

void stencild_free(stencild_matrices* matrices) { delete static_cast<Matrices*>(matrices); }
