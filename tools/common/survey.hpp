// Looking at queues without becoming a peer.
#pragma once

#include <cstdint>
#include <functional>
#include <shmq/queue.hpp>
#include <string>
#include <vector>

#include "tools/common/json.hpp"
#include "tools/common/subscription_report.hpp"

namespace qtool {

shmq::Queue open_queue(const std::string& name, shmq::Options options, shmq_access access);

// Sorted. An empty `directory` is the default folder.
std::vector<std::string> queue_names(const std::string& directory);

// One queue of a folder: its figures, or why there are none.
struct Sighting {
  std::string name;
  shmq_queue_stats stats{};  // its strings last until `visit` returns
  Subscriptions subscriptions;
  shmq_status status = SHMQ_OK;
  std::string error;
};

// Calls `visit` for each queue in the folder, read-only, with one open at a time. A queue that
// cannot be read has a `status` and an `error`, and one that vanishes meanwhile is left out.
void survey(const shmq::Options& options, const std::function<void(const Sighting&)>& visit);

// "open", "shut down" or "recovering".
const char* state_of(const shmq_queue_stats& stats);
// One of those, or else "damaged", "denied" or "unreadable".
const char* state_of(const Sighting& sighting);
// `name`, in any letter case, has passed shmq_validate().
const shmq_algorithm_info& algorithm_named(const std::string& name);
// The name, or else the number.
std::string user_name(std::uint32_t id);
std::string group_name(std::uint32_t id);

// The keys that `ls --json` and `inspect --json` share.
Json to_json(const shmq_queue_stats& stats, const Subscriptions& subscriptions);
// Those keys, or else `name`, `status` and `error`.
Json to_json(const Sighting& sighting);
// An array of that, for each queue in the folder.
Json survey_as_json(const shmq::Options& options);

}  // namespace qtool
