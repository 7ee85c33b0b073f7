// A queue folder, and segments in it.
#pragma once

#include <memory>

#include "shm/segment.hpp"
#include "tests/support/queue_folder.hpp"
#include "tests/support/sandbox.hpp"

namespace shmq::test {

using shm::Segment;

inline constexpr std::uint64_t kMiB = 1 << 20;

class InFolder : public testing::Test {
 protected:
  static shm::Location at(const char* name = "q") { return shm::Location::of(nullptr, name); }
  static Segment::New sized(std::uint64_t bytes, std::uint64_t reserved = Segment::kAll) {
    return {.bytes = bytes, .placement = {}, .huge_pages = false, .reserved_bytes = reserved};
  }
  static Segment::New anonymous(Segment::New wanted) {
    wanted.anonymous = true;
    return wanted;
  }
  static void publish(Segment& segment) {
    segment.publish(shm::Ownership::parse(0600, nullptr, nullptr));
  }
  static std::unique_ptr<Segment> open(const char* name = "q") {
    return std::make_unique<Segment>(at(name), Segment::Existing{true, false});
  }

  QueueFolder folder;
};

}  // namespace shmq::test
