#include <fmt/core.h>

#include <algorithm>

#include "tools/common/queue_command.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

using Peers = std::vector<shmq_peer_stats>;

// Where the pages are now. Some sandboxes refuse to say, which must not hide the rest.
struct Placement {
  std::vector<std::uint64_t> bytes_on_node;
  std::string error;
};

Placement placement_of(const shmq::Queue& queue) {
  constexpr std::size_t kMostNodes = 1024;  // the kernel's MAX_NUMNODES
  std::vector<std::uint64_t> bytes(kMostNodes);
  std::size_t count = 0;
  if (shmq_numa_bytes(queue.handle(), bytes.data(), bytes.size(), &count) != SHMQ_OK) {
    return {{}, shmq_last_error()};
  }
  bytes.resize(std::min(count, kMostNodes));
  return {bytes, {}};
}

std::string describe(const Placement& placement) {
  std::string text;
  for (std::size_t node = 0; node < placement.bytes_on_node.size(); ++node) {
    const std::uint64_t bytes = placement.bytes_on_node[node];
    if (bytes == 0) continue;
    text += fmt::format("{}{} on node {}", text.empty() ? "" : ", ", format_size(bytes), node);
  }
  if (!text.empty()) return text;
  return placement.error.empty() ? "none in memory" : "unknown: " + placement.error;
}

const char* state_of(const shmq_peer_stats& peer) {
  if (!peer.alive) return "dead";
  if (peer.holding_up) return "holding up";
  return peer.asleep ? "waiting" : "alive";
}

std::string describe(const Peers& peers) {
  if (peers.empty()) return {};
  Table table({">PEER", ">PID", "COMMAND", "STATE", ">HELD", ">LOANS", ">SENT", ">ACKED"});
  std::string remarks;
  for (const shmq_peer_stats& peer : peers) {
    table.add({std::to_string(peer.index), std::to_string(peer.pid), escaped(peer.command),
               state_of(peer), std::to_string(peer.held), std::to_string(peer.loans),
               std::to_string(peer.sent), std::to_string(peer.acked)});
    if (!peer.holding_up || !peer.alive) continue;
    remarks += fmt::format(
        "Process {} ({}) is holding the queue up. If it is stopped, continue it or kill it.\n",
        peer.pid, escaped(peer.command));
  }
  if (std::any_of(peers.begin(), peers.end(), [](const auto& peer) { return !peer.alive; })) {
    remarks +=
        "What dead peers hold comes back when the queue is next used, or by qtool recover.\n";
  }
  return '\n' + table.text() + (remarks.empty() ? "" : '\n' + remarks);
}

std::string describe(const char* topic, const Subscriptions& subscriptions) {
  SubscriptionTable table;
  table.add(topic, subscriptions);
  const std::string awaited = name_those_holding_up(subscriptions);
  if (awaited.empty()) return table.text();
  return fmt::format("{}\nSenders wait for {}.\n{}\n", table.text(), awaited,
                     remedy_for_holding_up(topic, subscriptions));
}

void add_limits(Table& table, const shmq_queue_stats& stats) {
  if (stats.size == 0) {
    table.add({"capacity", std::to_string(stats.capacity)});
  } else {
    table.add({"size", format_size(stats.size) + (stats.grow ? ", taken as needed" : "")});
    table.add({"used", format_size(stats.bytes_used)});
    if (stats.max_messages != 0) table.add({"max messages", std::to_string(stats.max_messages)});
  }
  table.add({"max message", format_size(stats.max_message)});
  if (stats.topic) {
    table.add(
        {"topic", fmt::format("{}, of at most {}", counted(stats.subscriptions, "subscription"),
                              stats.max_subscriptions)});
    table.add({"history", std::to_string(stats.history)});
  }
  if (stats.temporary) table.add({"temporary", "it goes with its last handle"});
}

std::string describe_memory(const shmq_queue_stats& stats) {
  return fmt::format("{}{} in {}pages of {}{}",
                     stats.grow ? format_size(stats.resident_bytes) + " of at most " : "",
                     format_size(stats.segment_bytes), stats.huge_pages ? "huge " : "",
                     format_size(stats.page_bytes), stats.lock_memory ? ", locked" : "");
}

std::string as_text(const shmq_queue_stats& stats, const Placement& placement, const Peers& peers,
                    const Subscriptions& subscriptions) {
  Table table({"", ""});
  table.add({"name", stats.name});
  table.add({"path", stats.path});
  table.add({"state", qtool::state_of(stats)});
  table.add({"algorithm", stats.algorithm});
  add_limits(table, stats);
  if (stats.type_size != 0) {
    table.add(
        {"type", fmt::format("{} bytes, aligned to {}", stats.type_size, stats.type_alignment)});
  }
  table.add({"depth", std::to_string(stats.depth)});
  table.add({"in flight", std::to_string(stats.in_flight)});
  table.add({"loans", std::to_string(stats.loans)});
  table.add({"sent", std::to_string(stats.sent)});
  table.add({"acked", std::to_string(stats.acked)});
  table.add({"redelivered", std::to_string(stats.redelivered)});
  const std::chrono::nanoseconds pause(static_cast<std::int64_t>(stats.last_recovery_ns));
  table.add(
      {"recoveries", std::to_string(stats.recoveries) +
                         (stats.recoveries > 0 ? ", the last in " + format_time(pause) : "")});
  table.add({"peers", fmt::format("{} alive, {} dead, of at most {}", stats.peers, stats.dead_peers,
                                  stats.max_peers)});
  for (const shmq_peer_stats& peer : peers) {
    if (!peer.alive) continue;
    const std::string who = fmt::format("process {} ({})", peer.pid, escaped(peer.command));
    if (peer.sole_sender) table.add({"sole sender", who});
    if (peer.sole_receiver) table.add({"sole receiver", who});
  }
  table.add({"access", fmt::format("{} {}:{}", format_mode(stats.mode), user_name(stats.owner),
                                   group_name(stats.group))});
  table.add({"memory", describe_memory(stats)});
  table.add({"numa policy", stats.numa});
  table.add({"pages", describe(placement)});
  table.add({"format", std::to_string(stats.format_version)});
  return table.text() + describe(stats.name, subscriptions) + describe(peers);
}

Json as_json(const shmq_queue_stats& stats, const Placement& placement, const Peers& peers,
             const Subscriptions& subscriptions) {
  Json nodes = Json::array();
  for (std::size_t node = 0; node < placement.bytes_on_node.size(); ++node) {
    nodes.push(Json::object({{"node", node}, {"bytes", placement.bytes_on_node[node]}}));
  }
  Json numa = Json::object({{"policy", stats.numa}, {"nodes", nodes}});
  if (!placement.error.empty()) numa.set("error", placement.error);
  Json list = Json::array();
  for (const shmq_peer_stats& peer : peers) {
    list.push(Json::object({{"index", peer.index},
                            {"pid", peer.pid},
                            {"command", peer.command},
                            {"alive", peer.alive},
                            {"held", peer.held},
                            {"loans", peer.loans},
                            {"sent", peer.sent},
                            {"acked", peer.acked},
                            {"in_call", peer.in_call},
                            {"asleep", peer.asleep},
                            {"holding_up", peer.holding_up},
                            {"sole_sender", peer.sole_sender},
                            {"sole_receiver", peer.sole_receiver}}));
  }
  return to_json(stats, subscriptions).set("numa", numa).set("peers", list);
}

class Inspect final : public QueueCommand {
  void declare_own(Syntax& syntax) override { syntax.json(json_); }

  int run() override {
    const shmq::Queue queue = open(SHMQ_ACCESS_READ);
    const Placement placement = placement_of(queue);
    const Peers peers = queue.peers();
    const Subscriptions subscriptions = queue.subscriptions();
    const shmq_queue_stats stats = queue.stats();
    print(json_ ? as_json(stats, placement, peers, subscriptions).text()
                : as_text(stats, placement, peers, subscriptions));
    return kDone;
  }

  bool json_ = false;
};

const Registration<Inspect> kInspect(
    {"inspect", "Show a queue's settings, counters, subscriptions and peers", "qtool inspect jobs",
     "It needs only read permission, takes no peer's place and changes nothing."});

}  // namespace
}  // namespace qtool
