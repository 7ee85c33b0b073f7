// Which chunks of a growing log have memory. Nobody may touch the others: even a read of a hole
// takes a page, and is a SIGBUS if there is none. The caller has the tail's lock.
//
// A chunk's state is set after its pages are taken and cleared before they are given back, so a
// death can only leave memory that no state accounts for.
#pragma once

#include "queues/log/log.hpp"

namespace shmq::queues::log {

class Residency {
 public:
  explicit Residency(const Log& log) : log_(log) {}

  // For units where records may start.
  [[nodiscard]] bool take_with_holds(std::uint32_t begin, std::uint32_t end) const;
  // For the rest of a loan. It needs no lock once the chunks at both ends have pages.
  [[nodiscard]] bool take_pages(std::uint32_t begin, std::uint32_t end) const;
  // Before a subscription's place is used for the first time.
  [[nodiscard]] bool take_holds_for(std::uint32_t subscription) const;

  // Whether give_back() may have anything to do. A hint, which needs no lock.
  [[nodiscard]] bool has_grown() const {
    return log_.notices.chunks.get() > log_.layout.kept_chunks;
  }
  // The chunks from here on are more than the present load needs.
  [[nodiscard]] std::uint32_t first_spare_chunk() const;
  // Gives back free chunks from `first` on, but only as many as take about a millisecond. False if
  // there were none.
  bool give_back(std::uint32_t first) const;
  void give_back_unaccounted() const;
  // A few times a second, with what it returned the last time.
  [[nodiscard]] std::uint32_t forget_churn(std::uint32_t before) const;

 private:
  [[nodiscard]] Position start_of(std::uint32_t chunk) const;
  [[nodiscard]] bool is_free(std::uint32_t chunk) const;
  [[nodiscard]] bool take_holds(std::uint32_t subscription, std::uint32_t chunk) const;
  void punch(std::uint32_t begin, std::uint32_t end) const;

  const Log& log_;
};

}  // namespace shmq::queues::log
