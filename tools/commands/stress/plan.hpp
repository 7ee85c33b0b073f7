// What a stress run is asked to do.
#pragma once

#include <chrono>
#include <shmq/options.hpp>
#include <string>
#include <vector>

namespace qtool::stress {

struct Plan {
  shmq::Options options;
  const shmq_algorithm_info* algorithm = nullptr;
  std::uint64_t longest_message = 0;
  std::uint32_t producers = 0;
  std::uint32_t consumers = 0;
  // A plain queue counts as one. The last `lossy` of them are lossy.
  std::uint32_t subscriptions = 1;
  std::uint32_t lossy = 0;
  std::chrono::nanoseconds duration = std::chrono::seconds(5);
  std::uint64_t kills = 0;
  std::uint64_t stops = 0;
  std::uint64_t seed = 0;
  // Whether the one producer, and the one consumer of each subscription, have their ends alone.
  bool has_sole_sender = false;
  bool has_sole_receivers = false;
  // Empty if it may be any.
  std::vector<int> producer_cpus{};
  std::vector<int> consumer_cpus{};

  // Producers have the first seats, and consumers are dealt round the subscriptions.
  [[nodiscard]] std::uint32_t subscription_of(std::uint32_t seat) const {
    return (seat - producers) % subscriptions;
  }
  [[nodiscard]] bool is_lossy(std::uint32_t subscription) const {
    return subscription + lossy >= subscriptions;
  }
  [[nodiscard]] std::string name_of(std::uint32_t subscription) const {
    return (is_lossy(subscription) ? "lossy-" : "lossless-") + std::to_string(subscription);
  }
};

}  // namespace qtool::stress
