#include "operators.h"

#include <algorithm>
#include <charconv>
#include <functional>

namespace stencild {
namespace {

// ---- From text to terms ----

class Parser {
 public:
  Parser(const std::string& text, const char* what) : text_(text), what_(what) {}

  bool AtEnd() { return Peek() == '\0'; }

  Operator ReadOperator() {
    const std::string name = ReadName("an operator's name");
    if (!Accept('=')) {
      Expect(AtEnd() || IsLetter(Peek()), "a space and the next operator, or '=' after a sum's name,");
      return {"", name, {}};
    }
    Sum sum = ReadSum();
    const Term& only = sum.front();
    const bool is_bare = only.factor == 1 && only.coefficients.empty() && only.argument.empty();
    if (sum.size() == 1 && is_bare) return {name, only.name, {}};  // It may expand, as "grad" does.
    return {name, "", std::move(sum)};
  }

  Sum ReadSum() {
    Sum sum;
    do {
      const bool is_negative = Accept('-');
      if (!is_negative) Accept('+');
      sum.push_back(ReadTerm());
      if (is_negative) sum.back().factor *= -1;
    } while (Peek() == '+' || Peek() == '-');
    return sum;
  }

  void Expect(bool found, const std::string& expected) const {
    if (found) return;
    throw Error(STENCILD_INPUT, "Cannot read the " + what_ + " \"" + text_ + "\": " + expected +
                                    " must come at character " + std::to_string(at_ + 1) +
                                    ". Write a sum as in \"L = a*dxx - 3*dy\".");
  }

 private:
  static bool IsDigit(char c) { return c >= '0' && c <= '9'; }
  static bool IsLetter(char c) { return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_'; }

  char Peek() {
    at_ = std::min(text_.find_first_not_of(kSpace, at_), text_.size());
    return text_[at_];
  }

  bool Accept(char symbol) {
    if (Peek() != symbol) return false;
    ++at_;
    return true;
  }

  std::string ReadName(const char* expected) {
    Expect(IsLetter(Peek()), expected);
    const size_t start = at_;
    while (IsLetter(text_[at_]) || IsDigit(text_[at_])) ++at_;
    return text_.substr(start, at_ - start);
  }

  double ReadNumber() {
    double number;
    const auto [end, error] = std::from_chars(&text_[at_], text_.data() + text_.size(), number);
    Expect(error == std::errc(), "a finite number");
    at_ = end - text_.data();
    return number;
  }

  Term ReadTerm() {
    Term term;
    while (true) {
      if (IsDigit(Peek()) || Peek() == '.') {
        term.factor *= ReadNumber();
        Expect(Accept('*'), "'*' and an operator, such as value,");
        continue;
      }
      term.name = ReadName("a number or a name");
      if (!Accept('*')) break;
      term.coefficients.push_back(term.name);
    }
    if (term.name == "diffusion" || term.name == "average") {
      Expect(Accept('('), "'(' and an array's name");
      term.argument = ReadName("an array's name");
      term.is_box = term.name == "average" && Accept(',');
      if (term.is_box) Expect(Accept('b') && Accept('o') && Accept('x'), "the word box");
      Expect(Accept(')'), "')'");
    }
    return term;
  }

  std::string text_, what_;
  size_t at_ = 0;
};

// ---- From terms to messages ----

// One number for all rows, or one for each.
class Coefficient {
 public:
  explicit Coefficient(double common = 0) : common_(common) {}

  Coefficient(const Term& term, Inputs& inputs) : common_(term.factor) {
    for (const std::string& name : term.coefficients) {
      const View view = inputs.ForOperator(name);
      Require(view.shape.size() <= 1,
              "The coefficient '" + name + "' has several axes. Give one number for each row.");
      const double* values = static_cast<const double*>(view.data);
      Coefficient factor(view.shape.empty() ? *values : 0);
      if (!view.shape.empty()) factor.each_.emplace(values, values + view.shape[0]);
      factor.array_ = name;
      Combine(factor, std::multiplies<>());
    }
  }

  template <typename Operation>
  void Combine(const Coefficient& other, Operation operation) {
    if (other.each_ && !each_) {
      each_.emplace(other.each_->size(), common_);
      array_ = other.array_;
    }
    common_ = operation(common_, other.common_);
    if (!each_) return;
    Require(!other.each_ || other.each_->size() == each_->size(),
            "The coefficients '" + array_ + "' and '" + other.array_ +
                "' differ in length. Give each of them one number for each row.");
    for (size_t i = 0; i < each_->size(); ++i) {
      (*each_)[i] = operation((*each_)[i], other.each_ ? (*other.each_)[i] : other.common_);
    }
  }

  pb::Term& AddTerm(Inputs& inputs, pb::Operator& message) && {
    pb::Term& term = *message.add_terms();
    if (each_) {
      term.set_coefficients(inputs.Attach(std::move(*each_)));
    } else {
      term.set_coefficient(common_);
    }
    return term;
  }

 private:
  double common_;  // Unused if there is one for each row.
  std::optional<std::vector<double>> each_;
  std::string array_;  // That set the number of rows.
};

using Orders = std::vector<uint32_t>;  // Of a partial derivative, along each axis.

// The partial derivatives whose sum a name stands for.
std::vector<Orders> Derivatives(const std::string& name, int dim) {
  static const std::string all_axes = "xyzuvw";
  Require(dim >= 1 && dim <= static_cast<int>(all_axes.size()),
          "dim is " + std::to_string(dim) + ". Give points with 1 to 6 coordinates.");
  if (name == "laplacian") {
    std::vector<Orders> seconds(dim, Orders(dim));
    for (int axis = 0; axis < dim; ++axis) seconds[axis][axis] = 2;
    return seconds;
  }
  Orders orders(dim);
  if (name == "value") return {orders};
  const std::string axes = all_axes.substr(0, dim);
  Require(name.size() > 1 && name[0] == 'd' && name.find_first_not_of(axes, 1) == std::string::npos,
          "'" + name + "' cannot end a term. Use value, a derivative such as dx along the axes " +
              axes + ", laplacian, dissipation, diffusion(k) or average(cells).");
  for (char axis : name.substr(1)) ++orders[axes.find(axis)];
  return {orders};
}

}  // namespace

std::vector<Operator> ParseOperators(const std::string& text) {
  std::vector<Operator> operators;
  for (Parser parser(text, "operators"); !parser.AtEnd();) operators.push_back(parser.ReadOperator());
  return operators;
}

Sum ParseSamples(const std::string& text) {
  Parser parser(text, "samples");
  Sum sum = parser.ReadSum();
  parser.Expect(parser.AtEnd(), "'+' or '-'");
  return sum;
}

// The protocol takes each partial derivative once, so "laplacian + a*dxx" is collected here.
void FillTerms(const Sum& sum, int dim, Inputs& inputs, pb::Operator& message) {
  std::map<Orders, Coefficient> collected;
  for (const Term& term : sum) {
    Coefficient coefficient(term, inputs);
    if (term.name == "dissipation") {
      std::move(coefficient).AddTerm(inputs, message).set_dissipation(true);
    } else if (!term.argument.empty()) {
      pb::Term& added = std::move(coefficient).AddTerm(inputs, message);
      std::string* field = term.name == "diffusion" ? added.mutable_diffusion()
                           : term.is_box            ? added.mutable_boxes()
                                                    : added.mutable_simplices();
      *field = inputs.Attach(inputs.ForOperator(term.argument));
    } else {
      for (const Orders& orders : Derivatives(term.name, dim)) {
        collected[orders].Combine(coefficient, std::plus<>());
      }
    }
  }
  for (auto& [orders, coefficient] : collected) {
    std::move(coefficient).AddTerm(inputs, message).mutable_orders()->Add(orders.begin(), orders.end());
  }
}

}  // namespace stencild
