// The caller's clouds, lists, batches and named arrays, as the arrays of one request.
#pragma once

#include <list>
#include <set>

#include "arrays.h"

namespace stencild {

class Inputs {
 public:
  // `named` ends with an array that has no name, or is null.
  explicit Inputs(const stencild_array* named);

  void AddCloud(const std::string& name, const stencild_cloud& cloud);
  void AddWallsAndScale();
  void AddLists(const stencild_lists& lists);
  void AddBatch(const stencild_batch& batch);

  // The radius is the named array, or else the `common` one.
  void AddRadiusAndNormals(std::optional<double> common);

  // A named array that an operator uses.
  View ForOperator(const std::string& name);

  // Add an array for a term to name, and return that name. No two terms may share one.
  std::string Attach(View view);
  std::string Attach(std::vector<double> values);

  // All that was added. A named array that nothing used is refused, since it may be misspelt.
  const std::vector<View>& Views() const;

 private:
  bool AddNamed(const std::string& name, const std::string& on_the_wire);
  int64_t AddIndptr(const int64_t* indptr, int64_t count, int size, const std::string& owner);

  std::map<std::string, View> named_;
  std::set<std::string> unused_;
  std::vector<View> views_;
  std::list<std::vector<double>> computed_;
  std::vector<int64_t> even_indptr_;
};

}  // namespace stencild
