// What to compute: the operators and options of a call, or of every batch of a stream.
#pragma once

#include <algorithm>

#include "operators.h"

namespace stencild {

class StencilSpec {
 public:
  StencilSpec(const char* operators, const char* options, bool has_neighbors)
      : operators_(ParseOperators(Given(operators, "operators"))) {
    Options given(options);
    if (const auto samples = given.Text("samples")) samples_ = ParseSamples(*samples);
    radius_ = given.FillSpec(options_);
    Require(!has_neighbors || !options_.has_neighbors(),
            "The option neighbors chooses neighbours, but you give your own. Leave it out.");
  }

  // The head of a request on points with `dim` coordinates. Its arrays are added to the inputs.
  pb::Request Head(int dim, Inputs& inputs) const {
    pb::Request head;
    pb::Spec& spec = *head.mutable_spec() = options_;
    for (const Operator& each : operators_) {
      pb::Operator& message = *spec.add_operators();
      message.set_name(each.name);
      message.set_standard(each.standard);
      FillTerms(each.sum, dim, inputs, message);
    }
    if (!samples_.empty()) FillTerms(samples_, dim, inputs, *spec.mutable_samples());
    if (spec.period_size() == 1) {
      for (int axis = 1; axis < std::min(dim, 16); ++axis) spec.add_period(spec.period(0));
    }
    inputs.AddRadiusAndNormals(radius_);
    return head;
  }

 private:
  std::vector<Operator> operators_;
  Sum samples_;
  pb::Spec options_;
  std::optional<double> radius_;
};

}  // namespace stencild
