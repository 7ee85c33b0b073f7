// Copies of real segments, and damage to them.
#pragma once

#include <string>
#include <vector>

#include "tests/fuzz/input.hpp"

namespace shmq::test {

inline constexpr const char* kFuzzed = "fuzzed";
// A topic's subscriptions. The second is lossy.
inline constexpr const char* kPool = "pool";
inline constexpr const char* kView = "view";

// Of a queue in use. Nobody has the copy's leases, so its peers are dead.
struct Image {
  std::vector<std::byte> bytes;
  // A log is nearly all payload. These are the indexes of its other words.
  std::vector<std::size_t> targets;
  bool is_topic = false;
  bool has_shortcuts = false;
};

std::string fuzzed_path();
const Image& pick_image(Input& input);

// Changes one word of a segment that began as `image`.
void damage(std::span<std::byte> bytes, const Image& image, Input& input);
// Also of the header, and of the file's length.
std::vector<std::byte> damaged_file(const Image& image, Input& input);

}  // namespace shmq::test
