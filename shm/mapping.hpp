// A whole file, mapped shared.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>

namespace boost::interprocess {
class mapped_region;
}

namespace shmq::shm {

class Mapping {
 public:
  enum class Pages : std::uint8_t {
    on_demand,
    populated,  // as far as they can be had
    sparse,     // most are holes, which neither mlockall() nor a core dump may fill
  };

  // Throws std::system_error.
  Mapping(int fd, std::uint64_t bytes, bool writable, Pages pages);
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;
  ~Mapping();

  [[nodiscard]] std::span<std::byte> memory() const { return memory_; }

 private:
  std::unique_ptr<boost::interprocess::mapped_region> region_;  // null if sparse
  std::span<std::byte> memory_;
};

}  // namespace shmq::shm
