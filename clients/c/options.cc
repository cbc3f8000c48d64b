#include "options.h"

#include <algorithm>
#include <charconv>
#include <sstream>

#include "errors.h"

namespace stencild {
namespace {

// Unlike strtod, this does not depend on the program's locale.
template <typename T>
std::optional<T> Parsed(const std::string& text) {
  T number;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return number;
}

double NumberIn(const std::string& text, const std::string& name) {
  const auto number = Parsed<double>(text);
  Require(number.has_value(), name + " must be a number, not '" + text + "'.");
  return *number;
}

// True and false may be in any case: the manual and the daemon's messages spell them as Python does.
std::optional<bool> Flag(std::string text) {
  for (char& letter : text) letter += letter >= 'A' && letter <= 'Z' ? 'a' - 'A' : 0;
  return text == "true" || text == "false" ? std::optional(text == "true") : std::nullopt;
}

pb::OptionValue Typed(const std::string& text) {
  pb::OptionValue value;
  if (const auto flag = Flag(text)) {
    value.set_flag(*flag);
  } else if (const auto whole = Parsed<int64_t>(text)) {
    value.set_integer(*whole);
  } else if (const auto real = Parsed<double>(text)) {
    value.set_real(*real);
  } else {
    value.set_text(text);
  }
  return value;
}

}  // namespace

// Messages give positions and names but never quote the text, which may hold a token.
Options::Options(const char* given) {
  const std::string text = given ? given : "";
  for (size_t at = 0; (at = text.find_first_not_of(kSpace, at)) != std::string::npos;) {
    const size_t equals = text.find('=', at);
    Require(equals > at && equals < text.find_first_of(kSpace, at),
            "The option at character " + std::to_string(at + 1) +
                " is not NAME=VALUE. Put spaces between options, and none around '='.");
    const std::string name = text.substr(at, equals - at);
    const char quote = text[equals + 1];
    const bool quoted = quote == '"' || quote == '\'';
    const size_t start = equals + 1 + quoted;
    const size_t end = quoted ? text.find(quote, start) : text.find_first_of(kSpace, start);
    Require(!quoted || end != std::string::npos, "The quote after " + name + "= is not closed.");
    Require(values_.emplace(name, text.substr(start, end - start)).second,
            "The option " + name + " is given twice. Give it once.");
    at = quoted ? end + 1 : end;
  }
}

std::optional<std::string> Options::Text(const std::string& name) {
  auto entry = values_.extract(name);
  return entry ? std::optional(std::move(entry.mapped())) : std::nullopt;
}

std::optional<double> Options::Number(const std::string& name) {
  const auto text = Text(name);
  return text ? std::optional(NumberIn(*text, name)) : std::nullopt;
}

double Options::Seconds(const std::string& name, double otherwise) {
  const double seconds = Number(name).value_or(otherwise);
  Require(seconds >= 0, name + " must be a number of seconds, 0 or more, or inf.");
  return seconds;
}

std::optional<uint32_t> Options::Count(const std::string& name) {
  const auto text = Text(name);
  if (!text) return std::nullopt;
  const auto count = Parsed<uint32_t>(*text);
  Require(count.has_value(), name + " must be a whole number, not '" + *text + "'.");
  return count;
}

// The position of the option's value among the choices, which are in the order of a proto's enum.
int Options::Choice(const std::string& name, std::initializer_list<const char*> choices) {
  const std::string text = Text(name).value_or(*choices.begin());
  const auto flag = Flag(text);
  const auto found = std::find(choices.begin(), choices.end(), !flag ? text : *flag ? "true" : "false");
  std::string listed;
  for (const char* choice : choices) listed += std::string(choice) + ", ";
  Require(found != choices.end(), name + " must be one of " + listed + "not '" + text + "'.");
  return static_cast<int>(found - choices.begin());
}

std::optional<double> Options::FillSpec(pb::Spec& spec) {
  if (const auto method = Text("method")) spec.set_method(*method);
  if (const auto degree = Count("degree")) spec.set_degree(*degree);
  if (const auto neighbors = Count("neighbors")) spec.set_neighbors(*neighbors);
  std::istringstream lengths(Text("period").value_or(""));
  for (std::string length; std::getline(lengths, length, ',');) {
    spec.add_period(NumberIn(length, "period"));
  }
  spec.set_manifold(pb::Manifold(Choice("surface", {"false", "true", "curve"})));
  spec.set_on_failure(pb::OnFailure(Choice("on_failure", {"raise", "reduce", "nan"})));
  const auto radius = Number("radius");
  for (const auto& [name, text] : values_) (*spec.mutable_options())[name] = Typed(text);
  values_.clear();
  return radius;
}

void Options::FillMapping(pb::MappingSpec& mapping) {
  mapping.set_constraint(pb::Constraint(Choice("constraint", {"consistent", "conservative"})));
  if (const auto radius = FillSpec(*mapping.mutable_spec())) mapping.set_radius(*radius);
  if (mapping.spec().period_size() == 1) {
    mapping.set_common_period(mapping.spec().period(0));
    mapping.mutable_spec()->clear_period();
  }
}

void Options::RefuseTheRest() const {
  if (!values_.empty()) {
    throw Error(STENCILD_INPUT, "This call has no option " + values_.begin()->first + ".");
  }
}

}  // namespace stencild
