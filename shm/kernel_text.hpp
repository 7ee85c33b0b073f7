// Reading the small text files of /proc and /sys.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace shmq::shm {

// Empty if it cannot be read.
std::string read_text(const std::string& path);

// The number after `key`. There is none in "max".
std::optional<std::uint64_t> number_in(const std::string& text, std::string_view key = "",
                                       int base = 10);

}  // namespace shmq::shm
