// What the engines do about cache misses and short copies.
#pragma once

#include <cstddef>
#include <cstring>

// For a lambda, which C++20 gives no place for [[gnu::always_inline]].
#define SHMQ_INLINED __attribute__((always_inline))

namespace shmq::queues {

[[gnu::always_inline]] inline void prefetch_to_read(const void* address) {
  __builtin_prefetch(address, 0);
}

[[gnu::always_inline]] inline void prefetch_to_write(const void* address) {
  // On x86-64 the builtin would fetch it only for reading, unless all users built with -mprfchw.
#if defined(__x86_64__) && defined(__clang__)
  asm("prefetchw (%0)" : : "r"(address));  // Clang cannot print every "p" operand
#elif defined(__x86_64__)
  asm("prefetchw %a0" : : "p"(address));
#else
  __builtin_prefetch(address, 1);
#endif
}

// In pieces of one register. In a branch that it takes for rare, GCC makes `rep movs` of a longer
// memcpy, and that takes longer than the rest of a call.
template <std::size_t kBytes>
[[gnu::always_inline]] inline void copy_fixed(char* to, const char* from) {
  if constexpr (kBytes > 16) {
    copy_fixed<kBytes / 2>(to, from);
    copy_fixed<kBytes / 2>(to + (kBytes / 2), from + (kBytes / 2));
  } else {
    std::memcpy(to, from, kBytes);
  }
}

// For a `size` from kPart to twice that.
template <std::size_t kPart>
[[gnu::always_inline]] inline void copy_both_ends(void* to, const void* from, std::size_t size) {
  const std::size_t last = size - kPart;
  copy_fixed<kPart>(static_cast<char*>(to), static_cast<const char*>(from));
  copy_fixed<kPart>(static_cast<char*>(to) + last, static_cast<const char*>(from) + last);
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
