// The shape of a field, and whether the caller's array fits it.
#pragma once

#include <functional>
#include <numeric>
#include <string>
#include <vector>

#include "errors.h"

namespace stencild {

// A scalar field has the shape (count), as it has in Python.
inline std::vector<int64_t> FieldShape(int64_t count, int components) {
  Require(count >= 0 && components >= 1, "count must be 0 or more, and components 1 or more.");
  return components == 1 ? std::vector{count} : std::vector<int64_t>{count, components};
}

inline int64_t Product(const std::vector<int64_t>& shape) {
  return std::accumulate(shape.begin(), shape.end(), int64_t{1}, std::multiplies<>());
}

inline std::string ShapeText(const std::vector<int64_t>& shape) {
  std::string text;
  for (int64_t length : shape) text += (text.empty() ? "" : ", ") + std::to_string(length);
  return "(" + text + ")";
}

// Returns how many numbers the field has. `own` is its FieldShape. `given` is the shape of `values`:
// one axis from C, or any number from Fortran, where the components come first.
inline int64_t CheckField(const std::string& field, const std::vector<int64_t>& own,
                          const std::vector<int64_t>& given, const void* values) {
  const int64_t size = Product(own), components = own.size() > 1 ? own[1] : 1;
  if (given.size() > 1) {
    // A scalar has no order to get wrong, so it may fill a grid such as (nx, ny).
    const bool in_order = given[0] == components || components == 1 || !size;
    Require(Product(given) == size && in_order,
            "The field '" + field + "' has the shape " + ShapeText({own.rbegin(), own.rend()}) +
                " on this part, but the array has " + ShapeText(given) +
                ". Give (components, points), or (points) for a scalar.");
  }
  Require(Product(given) == size,
          "The field '" + field + "' has " + std::to_string(size) + " numbers on this part, but " +
              "size is " + std::to_string(Product(given)) + ". Give points times components.");
  Require(values || !size, "values is NULL. Give an array.");
  return size;
}

}  // namespace stencild
