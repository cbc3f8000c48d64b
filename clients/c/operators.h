// Operators as text, "grad L = a*dxx - 3*dy", and the messages that they fill.
//
//   operators = { NAME | NAME "=" sum }
//   sum       = [ "+" | "-" ] term { ( "+" | "-" ) term }
//   term      = { ( NUMBER | ARRAY ) "*" } NAME [ "(" ARRAY [ "," "box" ] ")" ]
#pragma once

#include "inputs.h"

namespace stencild {

struct Term {
  double factor = 1;
  std::vector<std::string> coefficients;  // Names of arrays, which multiply the factor.
  std::string name;                       // "dxx", "laplacian", "diffusion" and so on.
  std::string argument;                   // The array of "diffusion" or "average".
  bool is_box = false;
};

using Sum = std::vector<Term>;

struct Operator {
  std::string name;      // Empty for a standard operator that keeps its own.
  std::string standard;  // Empty for a sum.
  Sum sum;
};

std::vector<Operator> ParseOperators(const std::string& text);
Sum ParseSamples(const std::string& text);

// Add the terms to a message, and their arrays to the inputs.
void FillTerms(const Sum& sum, int dim, Inputs& inputs, pb::Operator& message);

}  // namespace stencild
