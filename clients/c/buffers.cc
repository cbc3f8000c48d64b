#include "buffers.h"

#include <algorithm>
#include <mutex>
#include <vector>

namespace stencild {
namespace {

// A steady stream needs spares for about one batch and its reply. These bounds suit 10,000 rows of 100
// neighbours in 3-D, and keep a program that frees many results at once from holding them all.
constexpr size_t kMostSpareBytes = 128 << 20, kMostSpares = 256;

struct Spares {
  Spares() { buffers.reserve(kMostSpares + 1); }  // So that returning one never allocates.

  std::mutex mutex;
  std::vector<std::string> buffers;  // Oldest first.
  size_t bytes = 0;
  int users = 0;
};

// Never destroyed, since gRPC's threads may return a buffer while the program exits.
Spares& TheSpares() {
  static Spares& spares = *new Spares;
  return spares;
}

}  // namespace

std::string TakeBuffer(size_t size) {
  std::string buffer;
  if (size >= kLargeBuffer) {
    Spares& spares = TheSpares();
    const std::lock_guard lock(spares.mutex);
    const auto found = std::find_if(spares.buffers.rbegin(), spares.buffers.rend(), [&](auto& spare) {
      return spare.capacity() >= size && spare.capacity() <= 2 * size;
    });
    if (found != spares.buffers.rend()) {
      spares.bytes -= found->capacity();
      buffer.swap(*found);
      spares.buffers.erase(std::next(found).base());
      return buffer;
    }
    if (spares.users) size += size / 8;  // The next batch may be a little larger.
  }
  buffer.reserve(size);
  return buffer;
}

void ReturnBuffer(std::string buffer) noexcept {
  if (buffer.capacity() < kLargeBuffer || buffer.capacity() > kMostSpareBytes) return;
  Spares& spares = TheSpares();
  const std::lock_guard lock(spares.mutex);
  if (!spares.users) return;
  buffer.clear();
  spares.bytes += buffer.capacity();
  spares.buffers.push_back(std::move(buffer));
  while (spares.bytes > kMostSpareBytes || spares.buffers.size() > kMostSpares) {
    spares.bytes -= spares.buffers.front().capacity();
    std::string().swap(spares.buffers.front());
    spares.buffers.erase(spares.buffers.begin());
  }
}

BufferReuse::BufferReuse() {
  Spares& spares = TheSpares();
  const std::lock_guard lock(spares.mutex);
  ++spares.users;
}

BufferReuse::~BufferReuse() {
  Spares& spares = TheSpares();
  const std::lock_guard lock(spares.mutex);
  if (--spares.users) return;
  spares.buffers.clear();
  spares.bytes = 0;
}

}  // namespace stencild
