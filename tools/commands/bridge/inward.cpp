#include "tools/commands/bridge/inward.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "tools/commands/bridge/subjects.hpp"
#include "tools/common/exit.hpp"
#include "tools/stream/stop_signals.hpp"

namespace qtool::bridge {
namespace {

using namespace std::chrono_literals;
using std::chrono::milliseconds;
using std::chrono::nanoseconds;

// The most that one pull brings, and so the most that the bridge keeps while the queue is full.
constexpr std::uint64_t kPullBytes = 8 << 20;
// What a pull counts beside a body: the subject, the ack subject and ordinary headers.
constexpr std::uint64_t kEnvelope = 256;
// Short, because JetStream gives messages to a lost machine for as long as its pull lasts.
constexpr nanoseconds kPullExpiry = 1s;
// How long local consumers get to finish when the bridge stops.
constexpr auto kGrace = 3s;

}  // namespace

Inward::Inward(Queues queues, StreamOptions stream, ConsumerOptions consumer)
    : Bridge(queues, std::move(stream)),
      consumer_(std::move(consumer)),
      pull_subject_(fmt::format("$JS.API.CONSUMER.MSG.NEXT.{}.{}", stream_.name, consumer_.name)) {
  if (queue_.stats().id != 0) return;
  throw Failure(
      fmt::format("{} is not a sized queue, so the bridge cannot tell when a message is acked.\n"
                  "Make it with: qtool create NAME --size SIZE",
                  queue_name_));
}

void Inward::set_up(Connection& connection) {
  // An ack names a message by its number alone, so an old one would ack a stranger.
  if (!is_same_stream(ensure_stream(connection, stream_, notices_).created)) {
    taken_.clear();
    arrivals_.clear();
  }
  limits_ = ensure_consumer(connection, stream_.name, consumer_, notices_);
  expected_size_ = connection.max_payload();
  pull_.reset();
  next_keep_alive_ = {};
}

void Inward::carry(Connection& connection) {
  Clock::time_point last_busy = Clock::now();
  try {
    while (stop_signal() == 0 && (!shut_down_ || taken_.size() > arrivals_.size())) {
      const Clock::time_point now = Clock::now();
      if (now >= next_watch_) watch_queue();
      bool busy = receive(connection, 0ms);
      busy |= enqueue(connection);
      busy |= ack_finished(connection, now);
      keep_alive(connection, now);
      pull(connection, now);
      if (busy) {
        last_busy = now;
      } else {
        wait(connection, now - last_busy);
      }
    }
  } catch (const Outage&) {
    throw;
  } catch (const std::exception&) {
    try {
      hand_back(connection);
    } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): the ack wait does it then.
    }
    throw;
  }
  hand_back(connection);
}

bool Inward::has_nothing_left() { return queue_stats().shut_down && taken_.empty(); }

bool Inward::receive(Connection& connection, milliseconds timeout) {
  const std::size_t before = arrivals_.size();
  bool heard = false;
  for (auto reply = connection.receive(timeout); reply; reply = connection.receive(0ms)) {
    heard = true;
    if (!reply->ack_subject().empty()) {
      note_message(std::move(*reply));
    } else if (pull_ && reply->ticket() == pull_ticket_) {
      note_status(reply->status());
    }
  }
  if (heard) note_progress();
  if (pull_ && heard) pull_->last_heard = Clock::now();
  if (pull_ && Clock::now() - pull_->last_heard > Connection::kPatience) {
    connection.fail_unanswered();
  }
  return arrivals_.size() > before;
}

void Inward::note_message(Reply reply) {
  if (pull_) {
    pull_->longest = std::max<std::uint64_t>(pull_->longest, reply.body().size() + kEnvelope);
    if (--pull_->wanted == 0) end_pull();
  }
  const Origin origin = parse_ack_subject(reply.ack_subject());
  const auto [entry, is_new] = taken_.try_emplace(origin.sequence);
  Taken& taken = entry->second;
  taken.ack_subject = reply.ack_subject();
  if (!is_new) {
    // After an outage JetStream sends again what is still here.
    if (taken.time == origin.time) return;
    std::erase_if(arrivals_, [&](const Arrival& old) { return old.sequence == origin.sequence; });
    taken.receipt.reset();
  }
  taken.time = origin.time;
  arrivals_.push_back({origin.sequence, std::move(reply)});
}

void Inward::note_status(const std::string& status) {
  if (status.starts_with("409 Message Size Exceeds MaxBytes")) {
    pull_->longest = kPullBytes;
  } else if (!status.starts_with("408") && !status.starts_with("404") &&
             !status.starts_with("409 Batch Completed")) {
    throw Outage("a request for messages ended with " + quote(status));
  }
  end_pull();
}

void Inward::end_pull() {
  if (pull_->longest != 0) expected_size_ = std::max(pull_->longest, expected_size_ / 8);
  pull_.reset();
}

bool Inward::enqueue(Connection& connection) {
  const std::size_t before = arrivals_.size();
  for (; !arrivals_.empty() && !shut_down_ && !has_no_subscription_; arrivals_.pop_front()) {
    const std::uint64_t sequence = arrivals_.front().sequence;
    const std::string_view body = arrivals_.front().reply.body();
    Taken& taken = taken_.at(sequence);
    if (body.size() > queue_.max_message()) {
      const std::string fault = fmt::format(
          "message {} of the stream {} has {} bytes, and is too long for {}, which takes {}.",
          sequence, stream_name_, body.size(), queue_name_, queue_.max_message());
      if (!set_aside(body, fault, "the stream", "Make the queue with a larger --size")) break;
      const std::string ack_subject = std::move(taken.ack_subject);
      taken_.erase(sequence);
      arrivals_.pop_front();
      connection.tell(ack_subject, "+ACK");
      return true;
    }
    shmq_receipt receipt;
    const shmq::Status status =
        shmq::to_status(shmq_send_tracked(queue_.handle(), body.data(), body.size(), &receipt, 0));
    if (status == shmq::Status::shutdown) shut_down_ = true;
    if (status != shmq::Status::ok) break;
    taken.receipt = receipt;
  }
  return arrivals_.size() < before;
}

// Consumers mostly finish in order, so it seldom looks past the first message that is not done.
bool Inward::ack_finished(Connection& connection, Clock::time_point now) {
  const bool scans_all = now >= next_full_scan_;
  const std::size_t before = taken_.size();
  for (auto entry = taken_.begin(); entry != taken_.end();) {
    const Taken& taken = entry->second;
    bool acked = false;
    if (taken.receipt) shmq::require_ok(shmq_is_acked(queue_.handle(), &*taken.receipt, &acked));
    if (acked) connection.tell(taken.ack_subject, "+ACK");
    if (!acked && !scans_all) break;
    entry = acked ? taken_.erase(entry) : std::next(entry);
  }
  if (scans_all) next_full_scan_ = now + nanoseconds(2us) * static_cast<int>(taken_.size());
  return taken_.size() < before;
}

void Inward::pull(Connection& connection, Clock::time_point now) {
  if (pull_ || !arrivals_.empty() || taken_.size() >= consumer_.prefetch || shut_down_ ||
      has_no_subscription_) {
    return;
  }
  // max_bytes is only a safeguard against a sudden change of size: a 2.9 server sends some other
  // message twice whenever a redelivery runs into it.
  const std::uint64_t max_bytes = std::min(kPullBytes, limits_.max_bytes);
  const std::uint64_t wanted =
      std::clamp<std::uint64_t>(max_bytes / (expected_size_ + kEnvelope), 1,
                                std::min(consumer_.prefetch - taken_.size(), limits_.max_batch));
  connection.ask(
      pull_subject_,
      fmt::format(R"({{"batch":{},"max_bytes":{},"expires":{}}})", wanted,
                  wanted > 1 ? max_bytes : 0, std::min(kPullExpiry, limits_.max_expiry).count()),
      ++pull_ticket_);
  pull_ = Pull{.wanted = wanted, .last_heard = now};
  connection.flush();
}

void Inward::keep_alive(Connection& connection, Clock::time_point now) {
  if (now < next_keep_alive_) return;
  for (const auto& [sequence, taken] : taken_) connection.tell(taken.ack_subject, "+WPI");
  next_keep_alive_ = now + std::max<nanoseconds>(limits_.ack_wait / 4, 10ms);
  if (!pull_) note_progress();
}

void Inward::watch_queue() {
  const shmq_queue_stats stats = queue_stats();
  shut_down_ = stats.shut_down;
  // Such a topic would take a message, and count it as acked.
  has_no_subscription_ = stats.topic && stats.subscriptions == 0;
  if (has_no_subscription_) {
    notices_.say_once(
        fmt::format("the topic {} has no subscription. Waiting for one.", queue_name_));
  }
  next_watch_ = Clock::now() + (stats.topic ? 0ms : 200ms);
}

// Nothing wakes a sender when its message is acked, so it looks, less often the longer it is idle.
void Inward::wait(Connection& connection, nanoseconds idle) {
  const nanoseconds longest = std::min<nanoseconds>(50ms, limits_.ack_wait / 8);
  const nanoseconds time =
      taken_.empty() ? 200ms : std::max<nanoseconds>(50us, std::min(idle / 8, longest));
  if (pull_) {
    receive(connection, std::chrono::ceil<milliseconds>(time));
  } else {
    pause_for(time);
  }
}

// Without this the messages in hand would only go to another machine after the ack wait.
void Inward::hand_back(Connection& connection) {
  const Clock::time_point deadline = Clock::now() + kGrace;
  for (auto now = Clock::now(); now < deadline; now = Clock::now()) {
    bool is_being_consumed = false;
    if (!is_removed()) {
      next_full_scan_ = now;
      ack_finished(connection, now);
      is_being_consumed = taken_.size() > arrivals_.size() && queue_.stats().peers > 1;
    }
    // An open pull would bring back what is handed back.
    if (!is_being_consumed && (!pull_ || taken_.empty())) break;
    keep_alive(connection, now);
    receive(connection, 10ms);
  }
  for (const auto& [sequence, taken] : taken_) connection.tell(taken.ack_subject, "-NAK");
  connection.flush(Connection::kPatience);
  taken_.clear();
  arrivals_.clear();
}

}  // namespace qtool::bridge
