// The fuzzer's bytes as a series of choices, and its way to fail.
#pragma once

#include <shmq/shmq.h>

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <span>

namespace shmq::test {

inline void insist(bool holds, const char* promise) {
  if (holds) return;
  std::fprintf(stderr, "broken: %s (last error: %s)\n", promise, shmq_last_error());
  std::abort();
}

// Gives zeros once it has run out.
class Input {
 public:
  explicit Input(std::span<const std::uint8_t> bytes) : bytes_(bytes) {}

  [[nodiscard]] bool is_over() const { return bytes_.empty(); }
  std::size_t byte() {
    if (is_over()) return 0;
    const std::uint8_t first = bytes_.front();
    bytes_ = bytes_.subspan(1);
    return first;
  }
  std::size_t below(std::size_t limit) {
    const std::size_t low = byte();
    return (limit > 256 ? low + (byte() << 8) : low) % limit;
  }

 private:
  std::span<const std::uint8_t> bytes_;
};

}  // namespace shmq::test
