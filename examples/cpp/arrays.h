// Arrays on the wire: a head message declares them, and chunks complete them in order.
// Bytes are little-endian, and are copied as they are, so this needs a little-endian machine.
#pragma once

#include <grpcpp/grpcpp.h>

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <string>
#include <vector>

#include "stencild/v1/stencils.grpc.pb.h"

namespace pb = stencild::v1;
using Stream = grpc::ClientReaderWriter<pb::Request, pb::Reply>;

constexpr size_t kChunkBytes = 1 << 20;

struct Doubles {
  std::string name;
  std::vector<uint64_t> shape;
  const std::vector<double>& values;
};

// Sends a head and its arrays. False if the stream has ended.
inline bool Send(Stream& stream, pb::Request head, const std::vector<Doubles>& arrays) {
  for (const Doubles& array : arrays) {
    pb::Array* declared = head.add_arrays();
    declared->set_name(array.name);
    declared->set_dtype(pb::DTYPE_FLOAT64);
    for (uint64_t length : array.shape) declared->add_shape(length);
  }
  if (!stream.Write(head)) return false;
  for (const Doubles& array : arrays) {
    const char* bytes = reinterpret_cast<const char*>(array.values.data());
    const size_t size = array.values.size() * sizeof(double);
    for (size_t at = 0; at < size; at += kChunkBytes) {
      pb::Request piece;
      piece.set_chunk(bytes + at, std::min(kChunkBytes, size - at));
      if (!stream.Write(piece)) return false;
    }
  }
  return true;
}

inline size_t DeclaredBytes(const pb::Array& array) {
  size_t size = 1;
  if (array.dtype() == pb::DTYPE_FLOAT64 || array.dtype() == pb::DTYPE_INT64) size = 8;
  if (array.dtype() == pb::DTYPE_FLOAT32 || array.dtype() == pb::DTYPE_INT32) size = 4;
  for (uint64_t length : array.shape()) size *= length;
  return size;
}

// Reads a head, and appends the chunks to its arrays. False if the stream has ended.
inline bool Receive(Stream& stream, pb::Reply& head) {
  if (!stream.Read(&head)) return false;
  for (pb::Array& array : *head.mutable_arrays()) {
    for (pb::Reply piece; array.data().size() < DeclaredBytes(array);) {
      if (!stream.Read(&piece)) return false;
      array.mutable_data()->append(piece.chunk());
    }
  }
  return true;
}

// The array of that name, whose elements must be of the type T.
template <typename T>
std::vector<T> Take(const pb::Reply& reply, const std::string& name, pb::DType dtype) {
  for (const pb::Array& array : reply.arrays()) {
    if (array.name() != name || array.dtype() != dtype) continue;
    std::vector<T> values(array.data().size() / sizeof(T));
    std::memcpy(values.data(), array.data().data(), values.size() * sizeof(T));
    return values;
  }
  throw std::runtime_error("The reply has no " + pb::DType_Name(dtype) + " array " + name + ".");
}
