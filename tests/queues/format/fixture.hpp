// What every fixture holds.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace shmq::test {

inline constexpr std::uint64_t kFixtureCapacity = 4;
// Sent and acked before the others, so that those lie across the wrap.
inline constexpr std::uint64_t kFixtureAcked = 3;
// A peer has died holding the first.
inline constexpr std::array<std::string_view, 4> kFixtureMessages{
    "held", "", std::string_view("\0\xff\n", 3), "sixteen bytes..."};

}  // namespace shmq::test
