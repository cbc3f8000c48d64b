// Arrays on the wire. Bytes are copied as they are, so this needs a little-endian machine.
#pragma once

#include <cstring>
#include <string>
#include <type_traits>
#include <vector>

#include "buffers.h"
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

// An array of a reply. It takes over the reply's bytes if they already have the type T.
template <typename T>
class Numbers {
 public:
  Numbers() = default;
  Numbers(Numbers&&) = default;
  Numbers& operator=(Numbers&&) = default;
  ~Numbers() { ReturnBuffer(std::move(bytes_)); }

  template <typename Reply>
  Numbers(Reply& reply, const std::string& name) {
    for (pb::Array& array : *reply.mutable_arrays()) {
      if (array.name() != name) continue;
      shape_.assign(array.shape().begin(), array.shape().end());
      std::string& bytes = *array.mutable_data();
      if (array.dtype() == pb::DTYPE_FLOAT64) Take<double>(bytes);
      if (array.dtype() == pb::DTYPE_INT64) Take<int64_t>(bytes);
      if (array.dtype() == pb::DTYPE_INT32) Take<int32_t>(bytes);
      if (array.dtype() == pb::DTYPE_UINT8) Take<uint8_t>(bytes);
      return;
    }
    throw Error(STENCILD_OTHER, "The daemon's reply has no array " + name + ".");
  }

  const T* data() const { return reinterpret_cast<const T*>(bytes_.data()); }
  size_t size() const { return bytes_.size() / sizeof(T); }
  const std::vector<int64_t>& shape() const { return shape_; }

 private:
  template <typename Stored>
  void Take(std::string& bytes) {
    if constexpr (std::is_same_v<Stored, T>) {
      bytes_ = std::move(bytes);
    } else {
      const size_t count = bytes.size() / sizeof(Stored);
      bytes_.resize(count * sizeof(T));
      const char* from = bytes.data();
      char* to = bytes_.data();
      for (size_t i = 0; i < count; ++i) {
        Stored stored;
        std::memcpy(&stored, from + i * sizeof(Stored), sizeof(Stored));
        const T value = static_cast<T>(stored);
        std::memcpy(to + i * sizeof(T), &value, sizeof(T));
      }
    }
    // A short string lies inside its object, where it need not be aligned. This puts it on the heap.
    if (bytes_.capacity() < sizeof(bytes_)) bytes_.reserve(sizeof(bytes_));
  }

  std::string bytes_;
  std::vector<int64_t> shape_;
};

}  // namespace stencild
