// The calls that have one request and one reply: stencils, clouds, mappings and steps.
#include <sstream>

#include "connection.h"

using namespace stencild;

namespace {

// Owns what the public fields point to.
struct Matrices : stencild_matrices {
  template <typename Reply>
  Matrices(Reply& reply, int64_t row_count, int64_t column_count)
      : stencild_matrices{row_count, column_count, nullptr, nullptr, nullptr},
        own_indptr(Take<int64_t>(reply, "indptr")),
        own_indices(Take<int32_t>(reply, "indices")) {
    indptr = own_indptr.data();
    indices = own_indices.data();
  }

  std::vector<int64_t> own_indptr;
  std::vector<int32_t> own_indices;
  std::vector<uint8_t> own_status;
  std::map<std::string, std::vector<double>, std::less<>> weights;
};

template <typename Reply>
Reply Sound(Reply reply) {
  if (reply.has_degenerate()) throw Error(STENCILD_DEGENERATE, reply.degenerate().message());
  return reply;
}

}  // namespace

stencild_code stencild_stencils(stencild_client* client, const stencild_cloud* points,
                                const stencild_cloud* targets, const char* operators,
                                const char* options, stencild_matrices** matrices) {
  return Guarded([&] {
    *Given(matrices, "matrices") = nullptr;
    std::vector<View> views;
    AddCloud("points", *Given(points, "points"), views);
    if (targets) AddCloud("targets", *targets, views);
    pb::Request head;
    pb::Spec& spec = *head.mutable_spec();
    std::istringstream names(Given(operators, "operators"));
    for (std::string name; names >> name;) spec.add_operators()->set_standard(name);
    const auto radius = Options(options).FillSpec(spec);
    if (radius) views.push_back({"radius", pb::DTYPE_FLOAT64, {}, &*radius});
    if (spec.period_size() == 1) {
      for (int axis = 1; axis < std::min(points->dim, 16); ++axis) spec.add_period(spec.period(0));
    }

    auto reply = Sound(Ask<pb::Reply>(client, "/stencild.v1.StencilService/Compute", head, views));
    const pb::Result& result = reply.result();
    auto made = std::make_unique<Matrices>(reply, result.targets(), result.points());
    made->own_status = Take<uint8_t>(reply, "status");
    made->status = made->own_status.data();
    for (int i = 0; i < result.operators_size(); ++i) {
      made->weights[result.operators(i)] = Take<double>(reply, "weights_" + std::to_string(i));
    }
    last_warning = result.warning();
    *matrices = made.release();
  });
}

const double* stencild_weights(const stencild_matrices* matrices, const char* name) {
  if (!matrices || !name) return nullptr;
  const auto& weights = static_cast<const Matrices*>(matrices)->weights;
  const auto found = weights.find(name);
  static const double none = 0;  // An operator without entries is not absent.
  if (found == weights.end()) return nullptr;
  return found->second.empty() ? &none : found->second.data();
}

void stencild_free(stencild_matrices* matrices) { delete static_cast<Matrices*>(matrices); }

stencild_code stencild_register(stencild_client* client, const char* name,
                                const stencild_cloud* cloud, int part, int parts) {
  return Guarded([&] {
    pb::RegisterRequest head;
    head.set_cloud(Given(name, "name"));
    head.set_part(Part(part));
    head.set_parts(Part(parts, "parts"));
    std::vector<View> views;
    AddCloud("points", *Given(cloud, "cloud"), views);
    Ask<pb::RegisterReply>(client, "/stencild.v1.CouplingService/Register", head, views);
  });
}

stencild_code stencild_remove(stencild_client* client, const char* name) {
  return Guarded([&] {
    pb::RemoveCloudRequest head;
    head.set_cloud(Given(name, "name"));
    Ask<pb::RemoveCloudReply>(client, "/stencild.v1.CouplingService/RemoveCloud", head);
  });
}

stencild_code stencild_mapping(stencild_client* client, const char* source, const char* target,
                               const char* options, stencild_matrices** matrices) {
  return Guarded([&] {
    *Given(matrices, "matrices") = nullptr;
    Options given(options);
    pb::MapRequest head;
    head.set_source(Given(source, "source"));
    head.set_target(Given(target, "target"));
    head.set_timeout(given.Seconds("timeout", 0));
    given.FillMapping(*head.mutable_mapping());
    auto reply = Sound(
        Ask<pb::MappedReply>(client, "/stencild.v1.CouplingService/Map", head, {}, head.timeout()));
    auto made = std::make_unique<Matrices>(reply, reply.rows(), reply.columns());
    made->weights["value"] = Take<double>(reply, "weights");
    last_warning = reply.warning();
    *matrices = made.release();
  });
}

stencild_code stencild_publish(stencild_client* client, const char* cloud, const char* field,
                               int64_t step, int part, int64_t count, int components,
                               const double* values, const char* options) {
  return Guarded([&] {
    Options given(options);
    pb::PublishRequest head;
    head.set_cloud(Given(cloud, "cloud"));
    head.set_field(Given(field, "field"));
    head.set_step(step);
    head.set_part(Part(part));
    head.set_timeout(given.Seconds("timeout", 30));
    given.RefuseTheRest();
    const View view{"values", pb::DTYPE_FLOAT64, FieldShape(count, components), values};
    Ask<pb::PublishReply>(client, "/stencild.v1.CouplingService/Publish", head, {view},
                          head.timeout());
  });
}

stencild_code stencild_fetch(stencild_client* client, const char* cloud, const char* field,
                             int64_t step, const char* onto, int part, int64_t size, double* values,
                             const char* options) {
  return Guarded([&] {
    Options given(options);
    pb::FetchRequest head;
    head.set_cloud(Given(cloud, "cloud"));
    head.set_field(Given(field, "field"));
    head.set_step(step);
    head.set_onto(Given(onto, "onto"));
    head.set_part(Part(part));
    head.set_timeout(given.Seconds("timeout", 30));
    given.FillMapping(*head.mutable_mapping());
    auto reply = Sound(Ask<pb::MappedReply>(client, "/stencild.v1.CouplingService/Fetch", head, {},
                                            head.timeout()));
    const auto mapped = Take<double>(reply, "values");
    CheckSize(field, size, mapped.size(), values);
    std::copy(mapped.begin(), mapped.end(), values);
    last_warning = reply.warning();
  });
}
