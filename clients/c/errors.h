// Inside the library a failure is an exception. At its edge it becomes a code and a message.
#pragma once

#include <new>
#include <stdexcept>
#include <string>

#include "stencild.h"

namespace stencild {

struct Error : std::runtime_error {
  Error(stencild_code code, const std::string& message, bool may_pass = false)
      : std::runtime_error(message), code(code), may_pass(may_pass) {}
  stencild_code code;
  bool may_pass;  // The daemon is starting or busy, so the call is worth repeating.
};

inline thread_local std::string last_error, last_warning;

inline void Require(bool condition, const std::string& message) {
  if (!condition) throw Error(STENCILD_INPUT, message);
}

template <typename T>
T* Given(T* pointer, const char* name) {
  if (!pointer) throw Error(STENCILD_INPUT, std::string(name) + " is NULL. Give one.");
  return pointer;
}

inline uint32_t Part(int number, const char* name = "part") {
  Require(number >= 0, std::string(name) + " cannot be negative.");
  return number;
}

// The body of every public function that returns a code.
template <typename Work>
stencild_code Guarded(Work work) noexcept {
  last_error.clear();
  last_warning.clear();
  try {
    work();
    return STENCILD_OK;
  } catch (const Error& error) {
    last_error = error.what();
    return error.code;
  } catch (const std::bad_alloc&) {
    last_error = "Out of memory.";
    return STENCILD_LIMIT;
  } catch (const std::exception& error) {
    last_error = error.what();
    return STENCILD_OTHER;
  }
}

}  // namespace stencild
