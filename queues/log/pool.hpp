// Cutting blocks from the pool, and putting them back. The caller has the tail's lock.
//
// The search goes round the pool, so that the block reused is the one freed longest ago. Its lines
// have left the receiver's cache by then, which doubles the rate between distant cores.
#pragma once

#include "queues/log/log.hpp"

namespace shmq::queues::log {

struct Request {
  std::uint32_t least_units;
  std::uint32_t most_units;
  bool is_loan = false;
  // Its commit will probably move it, so the next one may as well have the same units.
  bool is_brief = false;
};

class Pool {
 public:
  // A growing log tries to stay near the start of its pool.
  enum class Reach : std::uint8_t { near, anywhere };

  explicit Pool(const Log& log) : log_(log) {}

  // A block of the kind `abandoned`, with clear notes, or kNoBlock. In a growing log, a loan has
  // memory only in its first and last chunks so far.
  [[nodiscard]] BlockId claim(Request request, Reach reach) const;
  // Frees the units after the one that `end` falls in.
  void shorten(BlockId id, Position end) const;
  void free(BlockId id) const;

 private:
  struct Run {
    std::uint32_t begin;
    std::uint32_t end;
  };

  [[nodiscard]] std::optional<Run> first_fit(Request request, std::uint32_t from,
                                             std::uint32_t to) const;
  [[nodiscard]] std::optional<Run> choose(Request request, Reach reach) const;
  [[nodiscard]] bool give_memory(Request request, Run run) const;
  void release(Run run) const;

  const Log& log_;
};

}  // namespace shmq::queues::log
