#include "tools/commands/bridge/bridge.hpp"

#include <fmt/core.h>
#include <sys/stat.h>

#include <algorithm>
#include <ctime>
#include <random>

#include "tools/common/exit.hpp"
#include "tools/common/units.hpp"
#include "tools/stream/stop_signals.hpp"

namespace qtool::bridge {
namespace {

using namespace std::chrono_literals;

constexpr auto kFirstPause = 50ms;
constexpr auto kLongestPause = 1000ms;

// 0 if there is no such file.
ino_t inode_of(const char* path) {
  struct stat status{};
  return stat(path, &status) == 0 ? status.st_ino : 0;
}

}  // namespace

void pause_for(std::chrono::nanoseconds time) {
  const timespec length{.tv_sec = time / 1s, .tv_nsec = (time % 1s).count()};
  nanosleep(&length, nullptr);
}

Bridge::Bridge(Queues queues, StreamOptions stream)
    : queue_(queues.queue),
      queue_name_(quote(queue_.stats().name)),
      stream_(std::move(stream)),
      stream_name_(quote(stream_.name)),
      dead_letter_(queues.dead_letter),
      path_(queue_.stats().path),
      inode_(inode_of(path_)) {}

void Bridge::run(const Access& access) {
  // At random, so that many bridges spread over a cluster.
  next_server_ = std::random_device()();
  auto pause = kFirstPause;
  bool was_refused = false;
  while (const std::optional<Faults> faults = try_each_server(access)) {
    const bool is_refused = !faults->refusal.empty();
    // Twice, since a server that is just stopping can seem to refuse.
    if (is_refused && was_refused) {
      if (!has_worked_) throw Failure(faults->refusal);
      notices_.say_once(faults->refusal);
    }
    was_refused = is_refused;
    if (has_worked_ || !is_refused) {
      if (has_nothing_left()) return;
      if (!std::exchange(in_outage_, true)) {
        report(fmt::format("waiting for the stream {} ({}).", stream_name_, faults->causes));
        pause = kFirstPause;
      }
    }
    pause_for(pause);
    pause = std::min(2 * pause, kLongestPause);
  }
}

std::optional<Bridge::Faults> Bridge::try_each_server(const Access& access) {
  Faults faults;
  for (std::size_t left = access.servers.size(); stop_signal() == 0; --left) {
    if (left == 0) return faults;
    const Server& server = access.servers[next_server_++ % access.servers.size()];
    try {
      Connection connection(access, server);
      set_up(connection);
      has_worked_ = true;
      url_ = server.url;
      carry(connection);
      break;
    } catch (const Outage& outage) {
      const std::string cause = server.url + ": " + outage.what();
      // It was at work until now, so what went wrong before that is stale.
      if (has_worked_ && !in_outage_ && stop_signal() == 0) return Faults{cause, {}};
      faults.causes += (faults.causes.empty() ? "" : "; ") + cause;
      if (const auto* refusal = dynamic_cast<const Refusal*>(&outage)) {
        faults.refusal = fmt::format("cannot use {} for the stream {}: {}.\n{}", server.url,
                                     stream_name_, refusal->what(), refusal->remedy());
      }
    }
  }
  return std::nullopt;
}

void Bridge::end_outage() {
  report(fmt::format("resumed, through {}.", url_));
  in_outage_ = false;
}

bool Bridge::is_same_stream(const std::string& created) {
  const std::string before = std::exchange(stream_created_, created);
  return before.empty() || before == created;
}

bool Bridge::is_removed() const { return inode_of(path_) != inode_; }

shmq_queue_stats Bridge::queue_stats() const {
  if (!is_removed()) return queue_.stats();
  throw Failure(
      fmt::format("{} was removed.\nCreate it, and start the bridge again.", queue_name_));
}

bool Bridge::set_aside(std::string_view body, const std::string& fault, const std::string& source,
                       const std::string& remedy) {
  const auto stop = [&](const std::string& reason, std::string_view alternative) {
    throw Failure(
        fmt::format("{}\nIt stays in {}. {}, or {}.", reason, source, remedy, alternative));
  };
  if (dead_letter_ == nullptr) stop(fault, "give --dead-letter QUEUE to set such messages aside");
  const shmq_queue_stats stats = dead_letter_->stats();
  const std::string name = quote(stats.name);
  if (stats.topic && stats.subscriptions == 0) {
    stop(fmt::format("{} The dead-letter topic {} would drop it.", fault, name),
         "give that topic a subscription");
  }
  if (body.size() > dead_letter_->max_message()) {
    stop(fmt::format("{} The dead-letter queue {} takes only {}.", fault, name,
                     format_size(dead_letter_->max_message())),
         "give a larger --dead-letter queue");
  }
  const shmq_status status = shmq_send(dead_letter_->handle(), body.data(), body.size(), 0);
  if (status == SHMQ_FULL) {
    notices_.say_once(fmt::format("the dead-letter queue {} is full. Waiting for room.", name));
    return false;
  }
  if (status != SHMQ_OK) stop(fault + '\n' + shmq_last_error(), "give another --dead-letter queue");
  report(fmt::format("{} Moved it to {}.", fault, name));
  return true;
}

}  // namespace qtool::bridge
