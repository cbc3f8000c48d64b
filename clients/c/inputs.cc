#include "inputs.h"

#include <algorithm>

namespace stencild {

Inputs::Inputs(const stencild_array* named) {
  for (; named && named->name; ++named) {
    const std::string name = named->name;
    Require(named->axes >= 0 && named->axes <= 3, "The array '" + name + "' must have 0 to 3 axes.");
    const View view{name, pb::DTYPE_FLOAT64, {named->shape, named->shape + named->axes}, named->values};
    pb::Array checked;
    Declare(view, checked);
    Require(named_.emplace(name, view).second, "Two arrays are named '" + name + "'. Rename one.");
    unused_.insert(name);
  }
}

void Inputs::AddCloud(const std::string& name, const stencild_cloud& cloud) {
  const int64_t count = cloud.count;
  views_.push_back({name, pb::DTYPE_FLOAT64, {count, cloud.dim}, cloud.points});
  if (cloud.cell_count) {
    views_.push_back(
        {name + ".mesh_0", pb::DTYPE_INT32, {cloud.cell_count, cloud.cell_size}, cloud.cells});
  }
  if (cloud.normals) {
    views_.push_back({name + ".normals", pb::DTYPE_FLOAT64, {count, cloud.dim}, cloud.normals});
  }
  if (cloud.regions) views_.push_back({name + ".regions", pb::DTYPE_INT32, {count}, cloud.regions});
  if (cloud.areas) views_.push_back({name + ".areas", pb::DTYPE_FLOAT64, {count}, cloud.areas});
}

void Inputs::AddWallsAndScale() {
  AddNamed("walls", "points.walls");
  AddNamed("scale", "points.scale");
}

void Inputs::AddLists(const stencild_lists& lists) {
  const int64_t entries = AddIndptr(lists.indptr, lists.count, lists.size, "lists");
  if (!lists.indptr) {
    for (int64_t i = 0; i <= lists.count; ++i) even_indptr_.push_back(i * lists.size);
    views_.push_back({"indptr", pb::DTYPE_INT64, {lists.count + 1}, even_indptr_.data()});
  }
  views_.push_back({"indices", pb::DTYPE_INT32, {entries}, lists.indices});
}

void Inputs::AddBatch(const stencild_batch& batch) {
  const int64_t points = AddIndptr(batch.indptr, batch.count, batch.size, "batch");
  views_.push_back({"centers", pb::DTYPE_FLOAT64, {batch.count, batch.dim}, batch.centers});
  if (batch.indptr) {
    views_.push_back({"points", pb::DTYPE_FLOAT64, {points, batch.dim}, batch.points});
  } else {
    views_.push_back({"points", pb::DTYPE_FLOAT64, {batch.count, batch.size, batch.dim}, batch.points});
  }
}

// Add `indptr` if there is one, and return the neighbours of all rows. That many are then read from
// the caller's memory, so the checks cannot be left to the daemon.
int64_t Inputs::AddIndptr(const int64_t* indptr, int64_t count, int size, const std::string& owner) {
  Require(count >= 0 && size >= 0, "count and size of the " + owner + " cannot be negative.");
  Require(indptr ? !size : size || !count,
          "Give the " + owner + " either size, if every row has that many neighbours, or indptr. " +
              "Set the other to 0.");
  if (!indptr) return count * size;
  Require(indptr[0] == 0 && std::is_sorted(indptr, indptr + count + 1),
          "indptr of the " + owner + " must start at 0 and never fall. Give count + 1 offsets.");
  views_.push_back({"indptr", pb::DTYPE_INT64, {count + 1}, indptr});
  return indptr[count];
}

void Inputs::AddRadiusAndNormals(std::optional<double> common) {
  const bool each_its_own = AddNamed("radius", "radius");
  Require(!each_its_own || !common, "radius is both an option and an array. Give one of them.");
  if (common) views_.push_back({"radius", pb::DTYPE_FLOAT64, {}, computed_.emplace_back(1, *common).data()});
  AddNamed("normals", "normals");
}

bool Inputs::AddNamed(const std::string& name, const std::string& on_the_wire) {
  if (!unused_.erase(name)) return false;
  views_.push_back(named_.at(name));
  views_.back().name = on_the_wire;
  return true;
}

View Inputs::ForOperator(const std::string& name) {
  Require(name != "walls" && name != "scale" && name != "radius" && name != "normals",
          "An operator uses the array '" + name + "', whose name has a meaning of its own. Rename it.");
  const auto found = named_.find(name);
  Require(found != named_.end(),
          "An operator uses the array '" + name + "', which was not given. Add it to the arrays.");
  unused_.erase(name);
  return found->second;
}

std::string Inputs::Attach(View view) {
  view.name = "term_" + std::to_string(views_.size());
  return views_.emplace_back(std::move(view)).name;
}

std::string Inputs::Attach(std::vector<double> values) {
  const auto& own = computed_.emplace_back(std::move(values));
  return Attach(View{"", pb::DTYPE_FLOAT64, {static_cast<int64_t>(own.size())}, own.data()});
}

const std::vector<View>& Inputs::Views() const {
  if (unused_.empty()) return views_;
  throw Error(STENCILD_INPUT,
              "This call has no use for the array '" + *unused_.begin() + "'. Remove it, or correct " +
                  "its name: a cloud takes walls and scale, targets take radius and normals, and " +
                  "operators take those that they name.");
}

}  // namespace stencild
