#include "tools/common/command.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <optional>
#include <thread>

#include "tools/commands/top/screen.hpp"
#include "tools/common/survey.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

using Clock = std::chrono::steady_clock;
using Rate = std::optional<double>;  // each second; none at a queue's first sighting

struct Row {
  Sighting queue;  // without the strings of its stats
  Json json;
  Clock::time_point time;
  Rate sent{};
  Rate acked{};
  Rate redelivered{};
};
using Rows = std::vector<Row>;

void set_rates(Row& row, const Row& earlier) {
  const shmq_queue_stats& now = row.queue.stats;
  const shmq_queue_stats& then = earlier.queue.stats;
  if (row.queue.status != SHMQ_OK || earlier.queue.status != SHMQ_OK) return;
  // Counters that went back are those of a new queue of the same name.
  if (now.sent < then.sent || now.acked < then.acked || now.redelivered < then.redelivered) return;
  const double seconds = std::chrono::duration<double>(row.time - earlier.time).count();
  row.sent = static_cast<double>(now.sent - then.sent) / seconds;
  row.acked = static_cast<double>(now.acked - then.acked) / seconds;
  row.redelivered = static_cast<double>(now.redelivered - then.redelivered) / seconds;
}

std::string format_rate(Rate rate) {
  if (!rate) return "-";
  if (*rate >= 1e6) return fmt::format("{:.1f}M", *rate / 1e6);
  if (*rate >= 1e4) return fmt::format("{:.1f}k", *rate / 1e3);
  return fmt::format("{:.{}f}", *rate, *rate > 0 && *rate < 10 ? 1 : 0);
}

// With how full the queue is.
std::string format_depth(const shmq_queue_stats& stats) {
  if (stats.size == 0) return fmt::format("{}/{}", stats.depth, stats.capacity);
  return fmt::format("{}{} ({:.0f}%)", stats.depth,
                     stats.max_messages != 0 ? fmt::format("/{}", stats.max_messages) : "",
                     100 * static_cast<double>(stats.bytes_used) / static_cast<double>(stats.size));
}

std::string format_state(const Sighting& queue) {
  std::string state = state_of(queue.stats);
  if (queue.stats.dead_peers != 0) state += ", " + counted(queue.stats.dead_peers, "dead peer");
  const std::uint32_t receivers = queue.stats.sole_receivers;
  if (queue.stats.sole_senders != 0) state += ", sole sender";
  if (receivers != 0)
    state += ", " + (receivers == 1 ? "sole receiver" : counted(receivers, "sole receiver"));
  const std::string awaited = name_those_holding_up(queue.subscriptions);
  return awaited.empty() ? state : state + ", waits for " + awaited;
}

std::string as_table(const Rows& rows) {
  SubscriptionTable subscriptions;
  Table table(
      {"NAME", ">DEPTH", ">IN FLIGHT", ">SENT/S", ">ACKED/S", ">PEERS", ">REDELIVERED", "STATE"});
  for (const Row& row : rows) {
    const shmq_queue_stats& stats = row.queue.stats;
    if (row.queue.status != SHMQ_OK) {
      table.add({row.queue.name, "-", "-", "-", "-", "-", "-", state_of(row.queue)});
      continue;
    }
    table.add({row.queue.name, format_depth(stats), std::to_string(stats.in_flight),
               format_rate(row.sent), format_rate(row.acked), std::to_string(stats.peers),
               std::to_string(stats.redelivered), format_state(row.queue)});
    subscriptions.add(row.queue.name, row.queue.subscriptions);
  }
  return table.text() + subscriptions.text();
}

std::string as_json(const Rows& rows) {
  const auto json = [](Rate rate) { return rate ? Json(*rate) : Json(); };
  Json list = Json::array();
  for (const Row& row : rows) {
    list.push(Json(row.json)
                  .set("sent_per_second", json(row.sent))
                  .set("acked_per_second", json(row.acked))
                  .set("redelivered_per_second", json(row.redelivered)));
  }
  return list.line();
}

class Top final : public Command {
  void declare(Syntax& syntax) override {
    syntax.time("--interval", "between updates (default: 1s)", interval_);
    syntax.option("--count", "N", "updates to show; 0 is no end (default: 0 on a terminal, else 1)",
                  [this](const std::string& word) { count_ = parse_number(word); });
    syntax.option("--sort", "KEY", "name (default), depth or rate",
                  [this](const std::string& word) {
                    sort_ = lower_case(word);
                    if (sort_ == "name" || sort_ == "depth" || sort_ == "rate") return;
                    throw UsageError(quote(word) + " is not a key. Use name, depth or rate.");
                  });
    syntax.json(json_);
    syntax.location(options_);
  }

  int run() override {
    if (interval_ < std::chrono::milliseconds(1) || interval_ > std::chrono::hours(24)) {
      throw UsageError("--interval is out of range. Choose from 1ms to 24h.");
    }
    const std::uint64_t count = count_.value_or(isatty(STDOUT_FILENO) != 0 ? 0 : 1);
    Rows rows = look({});
    if (count == 0 && !json_ && Screen::is_available()) {
      Screen screen;
      for (;; rows = look(rows)) {
        screen.show(fmt::format("{}, every {}. Press q to quit.\n\n{}",
                                counted(rows.size(), "queue"), format_time(interval_),
                                as_table(rows)));
        if (!screen.wait_until(Clock::now() + interval_)) return kDone;
      }
    }
    for (std::uint64_t shown = 0; count == 0 || shown < count; ++shown) {
      std::this_thread::sleep_for(interval_);
      rows = look(rows);
      if (shown != 0 && !json_) print("\n");
      print(json_ ? as_json(rows) : as_table(rows));
    }
    return kDone;
  }

  [[nodiscard]] Rows look(const Rows& earlier) const {
    std::map<std::string_view, const Row*> by_name;
    for (const Row& row : earlier) by_name[row.queue.name] = &row;
    Rows rows;
    const auto add_row = [&](const Sighting& queue) {
      Row& row = rows.emplace_back(Row{queue, json_ ? to_json(queue) : Json(), Clock::now()});
      if (const auto found = by_name.find(queue.name); found != by_name.end()) {
        set_rates(row, *found->second);
      }
    };
    survey(options_, add_row);
    const auto weight = [this](const Row& row) {
      if (sort_ == "depth") return static_cast<double>(row.queue.stats.depth);
      return sort_ == "rate" ? row.sent.value_or(0) + row.acked.value_or(0) : 0;
    };
    std::sort(rows.begin(), rows.end(), [&](const Row& a, const Row& b) {
      return weight(a) != weight(b) ? weight(a) > weight(b) : a.queue.name < b.queue.name;
    });
    return rows;
  }

  shmq::Options options_;
  std::chrono::nanoseconds interval_ = std::chrono::seconds(1);
  std::optional<std::uint64_t> count_;
  std::string sort_ = "name";
  bool json_ = false;
};

const Registration<Top> kTop(
    {"top", "Watch the depth, rates and peers of all queues", "qtool top --sort depth",
     "The percentage beside a sized queue's depth is how much of its size is used. The "
     "subscriptions of topics follow in a second table.\n\n"
     "On a terminal it fills the screen until you press q. Otherwise, or with --count, it prints "
     "one table after each interval, and with --json one line. It needs only read permission and "
     "takes no peer's place."});

}  // namespace
}  // namespace qtool
