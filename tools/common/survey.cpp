#include "tools/common/survey.hpp"

#include <fmt/core.h>
#include <grp.h>
#include <pwd.h>

#include <optional>

#include "tools/common/text.hpp"
#include "tools/common/units.hpp"

namespace qtool {

shmq::Queue open_queue(const std::string& name, shmq::Options options, shmq_access access) {
  options.access = access;
  return shmq::Queue::open(name, options);
}

std::vector<std::string> queue_names(const std::string& directory) {
  std::vector<std::string> names;
  const auto collect = [](const char* name, void* context) {
    static_cast<std::vector<std::string>*>(context)->emplace_back(name);
  };
  shmq::require_ok(shmq_list(directory.empty() ? nullptr : directory.c_str(), collect, &names));
  return names;
}

void survey(const shmq::Options& options, const std::function<void(const Sighting&)>& visit) {
  for (const std::string& name : queue_names(options.directory)) {
    Sighting sighting;
    sighting.name = name;
    std::optional<shmq::Queue> queue;
    try {
      queue = open_queue(name, options, SHMQ_ACCESS_READ);
      sighting.stats = queue->stats();
      sighting.subscriptions = queue->subscriptions();
    } catch (const shmq::Error& error) {
      if (error.status() == SHMQ_NOT_FOUND || error.status() == SHMQ_REMOVED) continue;
      sighting.status = error.status();
      sighting.error = error.what();
    }
    visit(sighting);
  }
}

const char* state_of(const shmq_queue_stats& stats) {
  if (stats.recovering) return "recovering";
  return stats.shut_down ? "shut down" : "open";
}

const char* state_of(const Sighting& sighting) {
  if (sighting.status == SHMQ_OK) return state_of(sighting.stats);
  if (sighting.status == SHMQ_CORRUPT) return "damaged";
  return sighting.status == SHMQ_DENIED ? "denied" : "unreadable";
}

const shmq_algorithm_info& algorithm_named(const std::string& name) {
  std::size_t index = 0;
  while (shmq_algorithm(index)->name != lower_case(name)) ++index;
  return *shmq_algorithm(index);
}

std::string user_name(std::uint32_t id) {
  const passwd* user = getpwuid(id);
  return user != nullptr ? user->pw_name : std::to_string(id);
}

std::string group_name(std::uint32_t id) {
  const group* entry = getgrgid(id);
  return entry != nullptr ? entry->gr_name : std::to_string(id);
}

Json to_json(const shmq_queue_stats& stats, const Subscriptions& subscriptions) {
  return Json::object({{"name", stats.name},
                       {"path", stats.path},
                       {"algorithm", stats.algorithm},
                       {"capacity", stats.capacity},
                       {"max_message", stats.max_message},
                       {"max_peers", stats.max_peers},
                       {"depth", stats.depth},
                       {"in_flight", stats.in_flight},
                       {"loans", stats.loans},
                       {"sent", stats.sent},
                       {"acked", stats.acked},
                       {"redelivered", stats.redelivered},
                       {"live_peers", stats.peers},
                       {"dead_peers", stats.dead_peers},
                       {"sole_senders", stats.sole_senders},
                       {"sole_receivers", stats.sole_receivers},
                       {"shut_down", stats.shut_down},
                       {"recovering", stats.recovering},
                       {"recoveries", stats.recoveries},
                       {"last_recovery_ns", stats.last_recovery_ns},
                       {"mode", format_mode(stats.mode)},
                       {"owner", user_name(stats.owner)},
                       {"group", group_name(stats.group)},
                       {"segment_bytes", stats.segment_bytes},
                       {"page_bytes", stats.page_bytes},
                       {"huge_pages", stats.huge_pages},
                       {"lock_memory", stats.lock_memory},
                       {"numa", Json::object({{"policy", stats.numa}})},
                       {"type_size", stats.type_size},
                       {"type_alignment", stats.type_alignment},
                       {"format_version", stats.format_version},
                       {"size", stats.size},
                       {"bytes_used", stats.bytes_used},
                       {"resident_bytes", stats.resident_bytes},
                       {"max_messages", stats.max_messages},
                       {"grow", stats.grow},
                       {"temporary", stats.temporary},
                       // As text: many readers of JSON round a number this long.
                       {"id", fmt::format("{:016x}", stats.id)},
                       {"topic", stats.topic},
                       {"history", stats.history},
                       {"max_subscriptions", stats.max_subscriptions},
                       {"subscriptions", to_json(subscriptions)}});
}

Json to_json(const Sighting& sighting) {
  if (sighting.status == SHMQ_OK) return to_json(sighting.stats, sighting.subscriptions);
  return Json::object({{"name", sighting.name},
                       {"status", shmq_status_name(sighting.status)},
                       {"error", sighting.error}});
}

Json survey_as_json(const shmq::Options& options) {
  Json queues = Json::array();
  survey(options, [&](const Sighting& queue) { queues.push(to_json(queue)); });
  return queues;
}

}  // namespace qtool
