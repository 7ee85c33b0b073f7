// What the engines do about cache misses and short copies.
#pragma once

#include <cstddef>
#include <cstring>

namespace shmq::queues {

[[gnu::always_inline]] inline void prefetch_to_read(const void* address) {
  __builtin_prefetch(address, 0);
}

[[gnu::always_inline]] inline void prefetch_to_write(const void* address) {
#if defined(__x86_64__)
  // The builtin would fetch it only for reading, unless all users built with -mprfchw.
  asm("prefetchw (%0)" : : "r"(address));
#else
  __builtin_prefetch(address, 1);
#endif
}

// For a `size` from kPart to twice that.
template <std::size_t kPart>
[[gnu::always_inline]] inline void copy_both_ends(void* to, const void* from, std::size_t size) {
  const std::size_t last = size - kPart;
  std::memcpy(to, from, kPart);
  std::memcpy(static_cast<char*>(to) + last, static_cast<const char*>(from) + last, kPart);
}

inline constexpr std::size_t kLongestShortCopy = 256;

// With no call, so that its caller needs no stack frame. `from` may be null if `size` is 0.
[[gnu::always_inline]] inline void copy_short(void* to, const void* from, std::size_t size) {
  if (size >= 32) [[likely]] {
    if (size <= 64) [[likely]] {
      copy_both_ends<32>(to, from, size);
    } else if (size <= 128) {
      copy_both_ends<64>(to, from, size);
    } else {
      copy_both_ends<kLongestShortCopy / 2>(to, from, size);
    }
  } else if (size >= 16) {
    copy_both_ends<16>(to, from, size);
  } else if (size >= 8) {
    copy_both_ends<8>(to, from, size);
  } else if (size >= 4) {
    copy_both_ends<4>(to, from, size);
  } else if (size >= 2) {
    copy_both_ends<2>(to, from, size);
  } else if (size == 1) {
    std::memcpy(to, from, 1);
  }
}

// memcpy, without the call for the commonest sizes.
[[gnu::always_inline]] inline void copy_message(void* to, const void* from, std::size_t size) {
  if (size > kLongestShortCopy) {
    std::memcpy(to, from, size);
  } else {
    copy_short(to, from, size);
  }
}

}  // namespace shmq::queues
