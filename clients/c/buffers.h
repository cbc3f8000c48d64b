// Large buffers, which are used again while any stream is open.
//
// malloc gives such blocks back to the system, and faulting their pages in for each batch cost more
// than all of a stream's copying.
#pragma once

#include <string>

namespace stencild {

// Below this, malloc reuses memory well enough.
inline constexpr size_t kLargeBuffer = 64 << 10;

// An empty buffer with room for `size` bytes.
std::string TakeBuffer(size_t size);
void ReturnBuffer(std::string buffer) noexcept;

// Returned buffers are kept for as long as one of these exists.
struct BufferReuse {
  BufferReuse();
  BufferReuse(const BufferReuse&) = delete;
  ~BufferReuse();
};

}  // namespace stencild
