// Arrays as messages: a head that declares them, then chunks of their bytes. See docs/protocol.md.
//
// The arrays are most of the bytes, so they are framed here and copied once in each direction.
// Protobuf would copy them a second time.
#pragma once

#include <grpcpp/support/byte_buffer.h>

#include <functional>

#include "arrays.h"

namespace stencild {

using Message = grpc::ByteBuffer;  // Serialised. Its copies share the bytes.

// Pass the messages of a request to `emit`, until that returns false. `head` has no arrays yet.
void Pack(const google::protobuf::MessageLite& head, const std::vector<View>& views,
          const std::function<bool(const Message&)>& emit);

Error NotStencild();
void Parse(Message message, google::protobuf::MessageLite& head);
void AppendChunk(Message message, std::string& bytes);

template <typename Reply, typename = void>
constexpr bool kHasArrays = false;
template <typename Reply>
constexpr bool kHasArrays<Reply, std::void_t<decltype(&Reply::chunk)>> = true;

// A head with its arrays complete, from the messages that `next` gives.
template <typename Reply, typename Next>
Reply Unpack(Next next) {
  Reply head;
  Parse(next(), head);
  if constexpr (kHasArrays<Reply>) {
    for (pb::Array& array : *head.mutable_arrays()) {
      const size_t size = Bytes(array);
      if (array.data().size() >= size) continue;
      std::string bytes = TakeBuffer(size);
      bytes += array.data();
      while (bytes.size() < size) AppendChunk(next(), bytes);
      array.mutable_data()->swap(bytes);
    }
  }
  return head;
}

}  // namespace stencild
