// The log's shared words.
//
// Nearly all of them have one writer at a time: the holder of a lock. It writes with set(), which
// releases, and everybody reads with get(), which acquires. So whoever reads a word without the
// lock, or after its holder's death, also sees every store that came before that one. The few
// places that need more say seq_cst, and name their partner.
#pragma once

#include <cstdint>

#include "queues/format/atomics.hpp"

// A model checker compiles the log with its own policy.
#ifndef SHMQ_LOG_ATOMICS
#define SHMQ_LOG_ATOMICS HardwareAtomics
#endif

namespace shmq::queues::log {

template <class T>
class Word : public Shared<T, SHMQ_LOG_ATOMICS> {
 public:
  [[nodiscard, gnu::always_inline]] T get() const { return this->load(acquire); }
  [[gnu::always_inline]] void set(T value) { this->store(value, release); }
  [[gnu::always_inline]] void add(T amount) { set(static_cast<T>(get() + amount)); }
  [[gnu::always_inline]] void subtract(T amount) { set(static_cast<T>(get() - amount)); }
};

using Word16 = Word<std::uint16_t>;
using Word32 = Word<std::uint32_t>;
using Word64 = Word<std::uint64_t>;

}  // namespace shmq::queues::log
