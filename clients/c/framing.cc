#include "framing.h"

#include <google/protobuf/io/coded_stream.h>
#include <google/protobuf/io/zero_copy_stream_impl_lite.h>
#include <grpcpp/support/proto_buffer_reader.h>

#include <algorithm>

namespace stencild {
namespace {

namespace io = google::protobuf::io;

constexpr size_t kChunkBytes = 1 << 20;
// A larger array follows the head, since parsing it there would cost the daemon more than a message.
constexpr size_t kLargestInHead = 256 << 10;

// The tag of a field that has a length. `arrays` and `chunk` have the same numbers in every message.
constexpr uint32_t Tag(int field) { return field << 3 | 2; }
constexpr uint32_t kArrayTag = Tag(pb::Request::kArraysFieldNumber);
constexpr uint32_t kChunkTag = Tag(pb::Request::kChunkFieldNumber);
constexpr uint32_t kDataTag = Tag(pb::Array::kDataFieldNumber);

// What precedes the `length` bytes of a field.
std::string Prefix(uint32_t tag, size_t length) {
  uint8_t bytes[16];
  uint8_t* end = io::CodedOutputStream::WriteTagToArray(tag, bytes);
  return {bytes, io::CodedOutputStream::WriteVarint64ToArray(length, end)};
}

// Equal heads give equal bytes, whatever the order of their maps, so a daemon can recognise a spec.
std::string Serialised(const google::protobuf::MessageLite& head) {
  std::string bytes;
  {
    io::StringOutputStream sink(&bytes);
    io::CodedOutputStream out(&sink);
    out.SetSerializationDeterministic(true);
    head.SerializeToCodedStream(&out);
  }
  return bytes;
}

// A copy that gRPC shares, and gives back when it has finished with it.
grpc::Slice Copied(const void* data, size_t size) {
  if (size < kLargeBuffer) return {data, size};
  auto* bytes = new std::string(std::move(TakeBuffer(size).append(static_cast<const char*>(data), size)));
  const auto release = [](void* owner) {
    ReturnBuffer(std::move(*static_cast<std::string*>(owner)));
    delete static_cast<std::string*>(owner);
  };
  return {bytes->data(), size, release, bytes};
}

}  // namespace

// A message is its fields one after another, so each array can be appended to a serialised head.
void Pack(const google::protobuf::MessageLite& head, const std::vector<View>& views,
          const std::function<bool(const Message&)>& emit) {
  std::vector<grpc::Slice> slices{grpc::Slice(Serialised(head))};
  std::vector<std::pair<const char*, size_t>> later;
  size_t room = kChunkBytes;
  for (const View& view : views) {
    pb::Array array;
    Declare(view, array);
    const size_t size = Bytes(array), here = size <= std::min(room, kLargestInHead) ? size : 0;
    const std::string start = array.SerializeAsString() + Prefix(kDataTag, here);
    slices.emplace_back(Prefix(kArrayTag, start.size() + here) + start);
    if (here) slices.push_back(Copied(view.data, here));
    if (here < size) later.emplace_back(static_cast<const char*>(view.data), size);
    room -= here;
  }
  if (!emit(Message(slices.data(), slices.size()))) return;
  for (const auto& [data, size] : later) {
    for (size_t at = 0; at < size; at += kChunkBytes) {
      const size_t length = std::min(kChunkBytes, size - at);
      const grpc::Slice chunk[] = {Prefix(kChunkTag, length), Copied(data + at, length)};
      if (!emit(Message(chunk, 2))) return;
    }
  }
}

Error NotStencild() {
  return {STENCILD_OTHER, "The server did not answer as a stencild daemon does. Check the address."};
}

void Parse(Message message, google::protobuf::MessageLite& head) {
  grpc::ProtoBufferReader reader(&message);
  if (!head.ParseFromZeroCopyStream(&reader)) throw NotStencild();
}

void AppendChunk(Message message, std::string& bytes) {
  grpc::ProtoBufferReader reader(&message);
  io::CodedInputStream in(&reader);
  uint32_t length;
  if (in.ReadTag() != kChunkTag || !in.ReadVarint32(&length) ||
      in.CurrentPosition() + size_t{length} != message.Length()) {
    throw NotStencild();
  }
  const void* piece;
  for (int size; in.GetDirectBufferPointer(&piece, &size); in.Skip(size)) {
    bytes.append(static_cast<const char*>(piece), size);
  }
}

}  // namespace stencild
