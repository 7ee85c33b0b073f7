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

// In format 3 all those after 2 are acked, and short ones follow up to kFixtureLastOfRuns. The dead
// peer is the sole sender, with its window open. It has acked the first short one and held the
// second, in a poll that left the rest of its claim unseen. Another peer has died in a visit of the
// first message after that claim, with the rest in its run.
inline constexpr std::uint64_t kFixtureFirstOfRuns = kFixtureLastSent + 1;
inline constexpr std::uint64_t kFixtureClaim = 4;
inline constexpr std::uint64_t kFixtureLastOfRuns = kFixtureLastSent + 10;

// Short ones, long ones in a shared block, and a few that get a block of their own.
inline std::string fixture_message(std::uint64_t sequence) {
  std::size_t size = sequence % 22 == 0 ? 17'000 : sequence % 5 * sequence % 7 * 300;
  if (sequence > kFixtureLastSent) size = sequence % 3 * 10;
  return std::string(size, static_cast<char>('a' + (sequence % 26)));
}

}  // namespace shmq::test
