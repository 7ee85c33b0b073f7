// The last error, and the names of statuses.
#include <array>
#include <new>
#include <shmq/error.hpp>

#include "queues/api/handle.hpp"
#include "queues/log/backlog.hpp"
#include "shm/failure.hpp"

namespace shmq::api {
namespace {

// No destructor and no allocation, so it serves in static destructors and when memory is short.
thread_local std::array<char, 1024> composed_text;
thread_local const char* last_text = "no call has failed in this thread";

shmq_status compose(shmq_status status, const char* action, const char* name, const char* cause) {
  try {
    std::string text = std::string("cannot ") + action;
    if (name != nullptr) text.append(" ").append(shm::in_quotes(name));
    text += std::string(": ") + cause;
    const std::string_view kept = shm::cut_at_character(text, composed_text.size() - 1);
    composed_text[kept.copy(composed_text.data(), kept.size())] = '\0';
    last_text = composed_text.data();
  } catch (const std::bad_alloc&) {
    last_text = "this process is out of memory. Free some, or raise its limit (ulimit -v).";
  }
  return status;
}

std::string describe(const queues::log::Log& log, std::uint32_t index) {
  const std::string name = queues::log::name_of(log.subscriptions[index]);
  if (!name.empty()) return "the subscription " + shm::in_quotes(name);
  for (const queues::PeerRecord& peer : log.peers) {
    if (peer.lease.load() == log.subscriptions[index].owner.get()) {
      return "the private subscription of process " + std::to_string(peer.pid.load());
    }
  }
  return "a private subscription";
}

shmq_status report_full_topic(const char* action, const shmq_queue& queue) {
  const queues::log::Log& log = *queue.mapped.log();
  last_text = "the topic is full. Wait longer, or finish the loans and messages that are in hand.";
  try {
    for (std::uint32_t index = 0; index < log.subscriptions_in_use(); ++index) {
      if (!log.subscriptions[index].life().is_active() || !queues::log::is_holding_up(log, index)) {
        continue;
      }
      const std::string cause = "the topic is full, and waits for " + describe(log, index) +
                                ". Receive from that one, remove it, or make it lossy.";
      return compose(SHMQ_FULL, action, name_of(&queue), cause.c_str());
    }
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): the plain text will do
  }
  return SHMQ_FULL;
}

}  // namespace

shmq_status report(const std::exception& error, const char* action, const char* name) noexcept {
  if (const auto* ours = dynamic_cast<const Error*>(&error)) {
    return compose(ours->status(), action, name, error.what());
  }
  const bool is_memory = dynamic_cast<const std::bad_alloc*>(&error) != nullptr;
  return compose(
      SHMQ_SYSTEM, action, name,
      is_memory ? "this process is out of memory. Free some, or raise its limit." : error.what());
}

shmq_status report(shmq_status result, const char* action, const shmq_queue& queue) noexcept {
  const char* name = name_of(&queue);
  // A poller gets the first two at a great rate, so they cost no formatting.
  switch (result) {
    case SHMQ_FULL:
      if (queue.mapped.geometry().is_topic()) return report_full_topic(action, queue);
      last_text = "the queue is full. Wait longer, or add receivers.";
      return result;
    case SHMQ_EMPTY:
      last_text = "the queue is empty. Wait longer, or check that a sender is running.";
      return result;
    case SHMQ_INTERRUPTED:
      last_text = "a signal interrupted the wait. Call again to go on waiting.";
      return result;
    case SHMQ_SHUTDOWN:
      return compose(result, action, name,
                     "its stream has ended. For a new one, remove the queue and create it again.");
    default:
      return compose(result, action, name,
                     "it has been removed. Create it again and open that. If nobody meant to "
                     "remove it, check RemoveIPC= in logind.conf.");
  }
}

void fail_null(const char* argument) {
  shm::fail(SHMQ_INVALID, std::string("`") + argument + "` is NULL. Pass a valid pointer.");
}

void fail_access(const char* needed) {
  shm::fail(SHMQ_DENIED,
            std::string("this handle's access does not allow that. Open one with ") + needed + ".");
}

}  // namespace shmq::api

const char* shmq_last_error(void) { return shmq::api::last_text; }

const char* shmq_status_name(shmq_status status) {
  static constexpr std::array kNames{
      "SHMQ_OK",          "SHMQ_FULL",      "SHMQ_EMPTY",     "SHMQ_SHUTDOWN",
      "SHMQ_INTERRUPTED", "SHMQ_TOO_LARGE", "SHMQ_NOT_FOUND", "SHMQ_EXISTS",
      "SHMQ_REMOVED",     "SHMQ_CORRUPT",   "SHMQ_INVALID",   "SHMQ_MISMATCH",
      "SHMQ_UNSUPPORTED", "SHMQ_DENIED",    "SHMQ_NO_SPACE",  "SHMQ_TOO_MANY_PEERS",
      "SHMQ_ROLE_TAKEN",  "SHMQ_FORKED",    "SHMQ_BUSY",      "SHMQ_SYSTEM"};
  static_assert(kNames.size() == SHMQ_SYSTEM + 1);
  const auto index = static_cast<std::size_t>(status);
  return index < kNames.size() ? kNames[index] : "unknown";
}

const char* shmq_version(void) { return SHMQ_VERSION; }
