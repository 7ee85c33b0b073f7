#include "queues/log/residency.hpp"

namespace shmq::queues::log {
namespace {

// A stream of long messages can swing past the kept memory with each of them. After this many such
// swings, more is kept for as long as they go on.
constexpr std::uint32_t kSwingsOfAStream = 8;
constexpr std::uint32_t kKeptForAStream = 4;  // times the usual

}  // namespace

Position Residency::start_of(std::uint32_t chunk) const {
  const Layout& layout = log_.layout;
  return std::min(layout.unit * layout.chunk_units * chunk, layout.pool_bytes);
}

bool Residency::is_free(std::uint32_t chunk) const {
  const std::uint32_t begin = chunk * log_.layout.chunk_units;
  const std::uint32_t end = std::min(begin + log_.layout.chunk_units, log_.layout.units);
  return log_.used.find(begin, end, true) == end;
}

bool Residency::take_pages(std::uint32_t begin, std::uint32_t end) const {
  const std::uint32_t last = (end - 1) / log_.layout.chunk_units;
  for (std::uint32_t chunk = begin / log_.layout.chunk_units; chunk <= last; ++chunk) {
    std::uint32_t after = chunk;
    while (after <= last && log_.chunks[after].get() == ChunkState::hole) ++after;
    if (after == chunk) continue;
    if (!log_.pages.take(log_.layout.pool + start_of(chunk), start_of(after) - start_of(chunk))) {
      return false;
    }
    for (; chunk < after; ++chunk) log_.chunks[chunk].set(ChunkState::has_pages);
  }
  return true;
}

bool Residency::take_holds(std::uint32_t subscription, std::uint32_t chunk) const {
  const Layout& layout = log_.layout;
  const auto take = [&](std::uint64_t begin, std::uint64_t end) {
    return log_.pages.take(
        layout.holds + (subscription * layout.holds_stride) + (begin * sizeof(Hold)),
        (end - begin) * sizeof(Hold));
  };
  // The holds at its two ends may be a neighbour's too, so a failure must not free their pages.
  const std::uint64_t first = layout.hold_index(start_of(chunk));
  const std::uint64_t last = layout.hold_index(start_of(chunk + 1));
  return take(first, first + 1) && take(first + 1, last) && take(last, last + 1);
}

bool Residency::take_with_holds(std::uint32_t begin, std::uint32_t end) const {
  const std::uint32_t last = (end - 1) / log_.layout.chunk_units;
  if (Notices& notices = log_.notices; notices.chunks.get() <= last) {
    notices.chunks.set(last + 1);
    const bool is_little = last < kKeptForAStream * log_.layout.kept_chunks;
    const std::uint32_t churn = std::min(notices.churn.get(), 2 * (kSwingsOfAStream + 2));
    notices.churn.set(is_little ? churn + (churn % 2) : 0);
  }
  if (!take_pages(begin, end)) return false;
  for (std::uint32_t chunk = begin / log_.layout.chunk_units; chunk <= last; ++chunk) {
    if (log_.chunks[chunk].get() == ChunkState::has_holds) continue;
    for (std::uint32_t index = 0; index < log_.subscriptions_in_use(); ++index) {
      if (!take_holds(index, chunk)) return false;
    }
    log_.chunks[chunk].set(ChunkState::has_holds);
  }
  return true;
}

bool Residency::take_holds_for(std::uint32_t subscription) const {
  for (std::uint32_t chunk = 0; chunk < log_.chunks.size(); ++chunk) {
    if (log_.chunks[chunk].get() == ChunkState::has_holds && !take_holds(subscription, chunk)) {
      return false;
    }
  }
  return true;
}

// Senders stay within twice the load, so a load that wavers moves no memory.
std::uint32_t Residency::first_spare_chunk() const {
  const Layout& layout = log_.layout;
  const std::uint32_t load = std::min(log_.tail.used_units.get(), layout.units);
  const bool is_stream = log_.notices.churn.get() >= 2 * kSwingsOfAStream;
  return std::max(layout.kept_chunks * (is_stream ? kKeptForAStream : 1),
                  4 * load / layout.chunk_units);
}

std::uint32_t Residency::forget_churn(std::uint32_t before) const {
  // Another peer may have done it already.
  Word32& churn = log_.notices.churn;
  if (churn.get() == before && before >= 2) churn.subtract(2);
  return churn.get();
}

void Residency::punch(std::uint32_t begin, std::uint32_t end) const {
  const Layout& layout = log_.layout;
  log_.pages.give_back(layout.pool + start_of(begin), start_of(end) - start_of(begin));
  // A page of holds may serve two chunks, and goes with the second of them.
  if (begin > 0 && log_.chunks[begin - 1].get() != ChunkState::has_holds) --begin;
  if (end < layout.chunks && log_.chunks[end].get() != ChunkState::has_holds) ++end;
  const std::uint64_t first = layout.hold_index(start_of(begin)) + 2;
  const std::uint64_t last = std::max(layout.hold_index(start_of(end)), first);
  for (std::uint32_t index = 0; index < log_.subscriptions_in_use(); ++index) {
    log_.pages.give_back(layout.holds + (index * layout.holds_stride) + (first * sizeof(Hold)),
                         (last - first) * sizeof(Hold));
  }
}

bool Residency::give_back(std::uint32_t first) const {
  constexpr std::uint64_t kMostAtOnce = 4 << 20;
  const auto is_hole = [&](std::uint32_t chunk) {
    return log_.chunks[chunk].get() == ChunkState::hole;
  };
  std::uint32_t end = std::min(log_.notices.chunks.get(), log_.layout.chunks);
  while (end > 0 && is_hole(end - 1)) --end;
  if (end != log_.notices.chunks.get()) log_.notices.chunks.set(end);

  while (end > first && (is_hole(end - 1) || !is_free(end - 1))) --end;
  if (end <= first) return false;
  std::uint32_t begin = end;
  do {
    log_.chunks[--begin].set(ChunkState::hole);
  } while (begin > first && start_of(end) - start_of(begin) < kMostAtOnce && !is_hole(begin - 1) &&
           is_free(begin - 1));
  punch(begin, end);
  log_.notices.churn.set(log_.notices.churn.get() | 1);
  return true;
}

void Residency::give_back_unaccounted() const {
  for (std::uint32_t begin = 0; begin < log_.chunks.size(); ++begin) {
    std::uint32_t end = begin;
    while (end < log_.chunks.size() && log_.chunks[end].get() == ChunkState::hole && is_free(end)) {
      ++end;
    }
    if (end != begin) punch(begin, end);
    begin = end;
  }
}

}  // namespace shmq::queues::log
