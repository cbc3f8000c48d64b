// Options as text, "degree=3 method=rbffd", and the messages that they fill.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "stencild/v1/coupling.pb.h"

namespace stencild {

namespace pb = v1;

inline constexpr const char* kSpace = " \t\r\n";

class Options {
 public:
  explicit Options(const char* text);

  // Each of these removes the option, so that those which nobody took are left.
  std::optional<std::string> Text(const std::string& name);
  std::optional<double> Number(const std::string& name);
  double Seconds(const std::string& name, double otherwise);

  // Take what is left as the arguments of a fit. Returns the radius, which a Spec does not hold.
  std::optional<double> FillSpec(pb::Spec& spec);
  void FillMapping(pb::MappingSpec& mapping);

  void RefuseTheRest() const;
  const std::map<std::string, std::string>& rest() const { return values_; }

 private:
  std::optional<uint32_t> Count(const std::string& name);
  int Choice(const std::string& name, std::initializer_list<const char*> choices);

  std::map<std::string, std::string> values_;
};

}  // namespace stencild
