// Arrays on the wire. Bytes are copied as they are, so this needs a little-endian machine.
#pragma once

#include <cstring>
#include <string>
#include <vector>

#include "errors.h"
#include "options.h"

namespace stencild {

// An array to send, which stays the caller's.
struct View {
  std::string name;
  pb::DType dtype;
  std::vector<int64_t> shape;
  const void* data;
};

inline size_t Bytes(const pb::Array& array) {
  size_t size = 1;
  if (array.dtype() == pb::DTYPE_FLOAT64 || array.dtype() == pb::DTYPE_INT64) size = 8;
  if (array.dtype() == pb::DTYPE_FLOAT32 || array.dtype() == pb::DTYPE_INT32) size = 4;
  for (uint64_t length : array.shape()) size *= length;
  return size;
}

inline void Declare(const View& view, pb::Array& array) {
  array.set_name(view.name);
  array.set_dtype(view.dtype);
  for (int64_t length : view.shape) {
    Require(length >= 0, view.name + " has a negative length.");
    array.add_shape(length);
  }
  Require(view.data || !Bytes(array), view.name + " is NULL. Give its numbers.");
}

// A scalar field has the shape (count), as it has in Python.
inline std::vector<int64_t> FieldShape(int64_t count, int components) {
  Require(count >= 0 && components >= 1, "count must be 0 or more, and components 1 or more.");
  return components == 1 ? std::vector{count} : std::vector<int64_t>{count, components};
}

inline void AddCloud(const std::string& name, const stencild_cloud& cloud, std::vector<View>& to) {
  const int64_t count = cloud.count;
  to.push_back({name, pb::DTYPE_FLOAT64, {count, cloud.dim}, cloud.points});
  if (cloud.cell_count) {
    to.push_back(
        {name + ".mesh_0", pb::DTYPE_INT32, {cloud.cell_count, cloud.cell_size}, cloud.cells});
  }
  if (cloud.normals) {
    to.push_back({name + ".normals", pb::DTYPE_FLOAT64, {count, cloud.dim}, cloud.normals});
  }
  if (cloud.regions) to.push_back({name + ".regions", pb::DTYPE_INT32, {count}, cloud.regions});
  if (cloud.areas) to.push_back({name + ".areas", pb::DTYPE_FLOAT64, {count}, cloud.areas});
}

template <typename Stored, typename T>
std::vector<T> Converted(const std::string& bytes) {
  std::vector<T> values(bytes.size() / sizeof(Stored));
  for (size_t i = 0; i < values.size(); ++i) {
    Stored stored;
    std::memcpy(&stored, bytes.data() + i * sizeof(Stored), sizeof(Stored));
    values[i] = static_cast<T>(stored);
  }
  return values;
}

// Move an array out of a reply, as numbers of the type T.
template <typename T, typename Reply>
std::vector<T> Take(Reply& reply, const std::string& name) {
  for (pb::Array& array : *reply.mutable_arrays()) {
    if (array.name() != name) continue;
    const std::string bytes = std::move(*array.mutable_data());
    if (array.dtype() == pb::DTYPE_FLOAT64) return Converted<double, T>(bytes);
    if (array.dtype() == pb::DTYPE_INT64) return Converted<int64_t, T>(bytes);
    if (array.dtype() == pb::DTYPE_INT32) return Converted<int32_t, T>(bytes);
    if (array.dtype() == pb::DTYPE_UINT8) return Converted<uint8_t, T>(bytes);
  }
  throw Error(STENCILD_OTHER, "The daemon's reply has no array " + name + ".");
}

inline void CheckSize(const std::string& field, int64_t given, size_t needed, const void* values) {
  Require(given == static_cast<int64_t>(needed),
          "The field '" + field + "' has " + std::to_string(needed) + " numbers on this part, but " +
              "size is " + std::to_string(given) + ". Give points times components.");
  Require(values || !needed, "values is NULL. Give an array.");
}

}  // namespace stencild
