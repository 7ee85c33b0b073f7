// What the fixtures of sized queues and topics hold.
#pragma once

#include <cstdint>
#include <string>

namespace shmq::test {

inline constexpr std::uint64_t kFixtureSize = 64 << 10;
// A peer has died with a loan, and holding message 1. Message 2 has been requeued. The others up to
// kFixtureLastAcked have been acked, and have gone round the pool.
inline constexpr std::uint64_t kFixtureLastAcked = 60;
inline constexpr std::uint64_t kFixtureLastSent = 70;
// In a topic that is true of the subscription "main". Nobody has read the one named "lossy".
inline constexpr std::uint64_t kFixtureHistory = 2;

// Short ones, long ones in a shared block, and a few that get a block of their own.
inline std::string fixture_message(std::uint64_t sequence) {
  const std::size_t size = sequence % 22 == 0 ? 17'000 : sequence % 5 * sequence % 7 * 300;
  return std::string(size, static_cast<char>('a' + (sequence % 26)));
}

}  // namespace shmq::test
