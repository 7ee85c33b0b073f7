#include "bench/harness/payload.hpp"

#include <fmt/core.h>

namespace shmq::bench {

void reject_size(std::size_t size, std::size_t expected) {
  throw Failure(
      fmt::format("verification failed: a message of {} bytes arrived with {}", expected, size));
}

void reject(Tag tag, const char* fault) {
  throw Failure(fmt::format("verification failed: message {} of producer {} {}", number_of(tag),
                            static_cast<std::int64_t>(producer_of(tag)), fault));
}

void require_same(const Tally& sent, const Tally& received) {
  if (sent.count != received.count) {
    throw Failure(fmt::format("verification failed: {} messages were sent and {} arrived",
                              sent.count, received.count));
  }
  if (sent.sum != received.sum) {
    throw Failure("verification failed: the messages that arrived are not those that were sent");
  }
}

Checklist::Checklist(const std::vector<std::uint64_t>& counts) {
  for (const std::uint64_t count : counts) seen_.emplace_back(count);
}

void Checklist::tick(Tag tag) {
  if (producer_of(tag) >= seen_.size() || number_of(tag) >= seen_[producer_of(tag)].size()) {
    reject(tag, "was never sent");
  }
  auto seen = seen_[producer_of(tag)][number_of(tag)];
  if (seen) reject(tag, "arrived twice");
  seen = true;
}

void Checklist::require_complete() const {
  for (unsigned producer = 0; producer < seen_.size(); ++producer) {
    for (std::uint64_t number = 0; number < seen_[producer].size(); ++number) {
      if (!seen_[producer][number]) reject(make_tag(producer, number), "was lost");
    }
  }
}

}  // namespace shmq::bench
