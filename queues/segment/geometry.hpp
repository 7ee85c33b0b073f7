// Where everything lies in a segment. Each handle works this out for itself from a checked copy of
// the header, and never takes an offset from shared memory.
#pragma once

#include <shmq/shmq.h>

#include <cstdint>
#include <optional>
#include <span>

#include "queues/engines/algorithm_table.hpp"
#include "queues/format/header.hpp"
#include "queues/format/slots.hpp"
#include "queues/log/layout.hpp"

namespace shmq::queues {

struct Geometry {
  // For a new queue; the caller completes the header's segment_bytes, numa, id and checksum.
  static Geometry from_options(const shmq_options& options);
  // `start` is the start of a file of `file_bytes`.
  static Geometry from_file(std::span<const std::byte> start, std::uint64_t file_bytes);

  [[nodiscard]] IndexShape shape() const { return {header.capacity, header.max_peers}; }
  [[nodiscard]] bool is_topic() const { return header.max_subscriptions != 0; }
  // As shmq_capacity() and shmq_max_message().
  [[nodiscard]] std::uint64_t capacity() const;
  [[nodiscard]] std::uint64_t max_message() const {
    return header.size != 0 ? header.size / 2 : header.max_message;
  }

  // These fail with SHMQ_MISMATCH.
  void require_fit(const Geometry& wanted) const;
  void require_type(std::uint32_t size, std::uint32_t alignment) const;

  static constexpr std::uint64_t kControl = sizeof(Header);
  static constexpr std::uint64_t kPeers = kControl + sizeof(Control);

  Header header;
  const Algorithm* algorithm;
  std::uint64_t area;  // the algorithm's own bytes start here
  std::uint64_t bytes;
  std::optional<log::Layout> log;

  // Unless it is a log.
  std::uint64_t plan;
  std::uint32_t plan_slots;
  SlotLayout slots;
};

}  // namespace shmq::queues
