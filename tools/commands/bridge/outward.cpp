#include "tools/commands/bridge/outward.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <random>

#include "tools/commands/bridge/subjects.hpp"
#include "tools/stream/polling.hpp"
#include "tools/stream/stop_signals.hpp"

namespace qtool::bridge {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kMostMessages = 4096;
constexpr std::size_t kMostBytes = 8 << 20;
// While the server has this many to work on, the bridge lets answers gather, and is not woken by
// each.
constexpr std::size_t kBusy = 64;
constexpr auto kBusyPause = 500us;
// Messages that go to a cluster's dead leader vanish without a word. An election takes longer than
// this, so nothing that was sent after them reaches the new leader.
constexpr auto kOldestUnanswered = 100ms;
// After a refusal, which StreamRoom cannot foresee at a limit of the account or the server.
constexpr auto kCaution = 60s;
// Room is left for the longest id, so that the longest message is always the same.
constexpr std::size_t kNumberDigits = 20;
// The most that a stream counts for a message beside its subject, headers and body.
constexpr std::size_t kRecordOverhead = 64;

std::string_view body_of(const shmq_message& message) {
  return {static_cast<const char*>(message.data), message.size};
}

// A slot queue has neither an id nor sequence numbers, so there an id lasts for one run.
std::string id_prefix(const shmq::Queue& queue, const std::string& subscription) {
  std::uint64_t id = queue.stats().id;
  if (id == 0) {
    std::random_device random;
    id = std::uniform_int_distribution<std::uint64_t>()(random);
  }
  return fmt::format("{:016x}-{}{}", id, subscription, subscription.empty() ? "" : "-");
}

}  // namespace

Outward::Outward(Queues queues, StreamOptions stream, const std::string& subscription)
    : Bridge(queues, std::move(stream)), id_prefix_(id_prefix(queue_, subscription)) {
  // What a killed bridge held must go first.
  shmq_status status = SHMQ_BUSY;
  while (status == SHMQ_BUSY && queue_.stats().dead_peers > 0 && stop_signal() == 0) {
    status = shmq_recover(queue_.handle());
    if (status != SHMQ_BUSY) shmq::require_ok(status);
  }
}

void Outward::set_up(Connection& connection) {
  const StreamInfo info = ensure_stream(connection, stream_, notices_);
  if (!info.acks_publishes) {
    throw Refusal("the stream is sealed, or does not ack (no_ack)", "Name another with --stream.");
  }
  if (info.drops_all) {
    throw Outage("it has interest retention and no consumer yet, so it would drop every message");
  }
  subject_ = choose_subject(stream_, info.subjects);
  const std::size_t headers = Connection::header_bytes(id_prefix_.size() + kNumberDigits);
  record_overhead_ = headers + subject_.size() + kRecordOverhead;
  const auto less = [](std::uint64_t limit, std::uint64_t part) {
    return limit - std::min(limit, part);
  };
  longest_ = std::min(less(std::min(connection.max_payload(), info.max_message), headers),
                      less(info.max_bytes, record_overhead_));
  room_.reset(info, Clock::now());
  start_again();
}

void Outward::carry(Connection& connection) {
  while (!ended_) {
    if (unanswered_ == 0 && stop_signal() != 0) return;
    if (unanswered_ == 0 && refused_) wait_for_room();
    if (held_.empty()) {
      note_progress();
      read_answers(connection, 0ms);  // to learn of a lost connection
      if (!take_run(1, 250ms)) continue;
    }
    if (sent_ == 0 && held_.front().message.size > longest_) {
      deal_with_too_long();
      continue;
    }
    if (!refused_ && stop_signal() == 0) send_more(connection);
    if (unanswered_ == 0) continue;
    if (unanswered_ > kBusy) pause_for(kBusyPause);
    read_answers(connection, 1ms);
    ack_stored();
  }
}

bool Outward::has_nothing_left() {
  const shmq_queue_stats stats = queue_stats();
  return stats.shut_down && stats.depth + stats.in_flight == 0;
}

// The run ends with the first message that cannot be sent now, and leaves the rest to others.
bool Outward::take_run(std::size_t most, std::chrono::nanoseconds timeout) {
  if (held_bytes_ >= kMostBytes) return false;
  const Clock::time_point now = Clock::now();
  StreamRoom room = room_;
  std::uint64_t missed = 0;
  const auto hold = [&](const shmq_message& message) {
    ++acquired_;
    held_.push_back({message, message.sequence != 0 ? message.sequence : acquired_});
    held_bytes_ += message.size;
    missed += message.missed;
    const std::size_t bytes = message.size + record_overhead_;
    if (message.size > longest_ || held_bytes_ >= kMostBytes || now < one_at_a_time_until_ ||
        !room.has(bytes, now)) {
      return SHMQ_HOLD_AND_STOP;
    }
    room.take(bytes);
    return SHMQ_HOLD;
  };
  const shmq::Status status = poll_run(queue_, most, timeout, hold).status;
  if (status == shmq::Status::shutdown) ended_ = true;
  if (missed > 0) {
    report(fmt::format("the lossy subscription of {} has lost {}.", queue_name_,
                       counted(missed, "message")));
  }
  return status == shmq::Status::ok;
}

void Outward::send_more(Connection& connection) {
  if (unanswered_ == 0 && !has_room_for_first(connection))
    return note_full("at max_msgs or max_bytes");
  const Clock::time_point now = Clock::now();
  if (sent_ > 0 && (now - held_.front().sent > kOldestUnanswered || now < one_at_a_time_until_)) {
    return;
  }
  if (unanswered_ == 0) last_heard_ = now;
  const std::size_t before = unanswered_;
  while (sent_ < window_ && (sent_ < held_.size() || take_run(window_ - sent_, 0ns))) {
    Held& next = held_[sent_];
    if (next.stored_as == 0) {
      if (!may_add(next.message.size, now)) break;
      id_.assign(id_prefix_).append(std::to_string(next.number));
      connection.store(subject_, id_, body_of(next.message), first_ticket_ + sent_);
      room_.take(next.message.size + record_overhead_);
      ++unanswered_;
    }
    next.sent = now;
    ++sent_;
  }
  if (before == 0 && unanswered_ > 0) connection.flush();
}

bool Outward::has_room_for_first(Connection& connection) {
  const std::size_t bytes = held_.front().message.size + record_overhead_;
  if (room_.has(bytes, Clock::now())) return true;
  room_.reset(look_up_stream(connection, stream_.name), Clock::now());
  return room_.fits_alone(bytes);
}

void Outward::note_full(const std::string& reason) {
  notices_.say_once(
      fmt::format("the stream {} is full ({}). Waiting for room.", stream_name_, reason));
  refused_ = true;
}

bool Outward::may_add(std::size_t size, Clock::time_point now) const {
  if (size > longest_) return false;
  return unanswered_ == 0 ||
         (now >= one_at_a_time_until_ && room_.has(size + record_overhead_, now));
}

void Outward::read_answers(Connection& connection, std::chrono::milliseconds timeout) {
  const std::size_t before = unanswered_;
  for (auto reply = connection.receive(timeout); reply; reply = connection.receive(0ms)) {
    note_answer(*reply);
  }
  if (unanswered_ < before) {
    last_heard_ = Clock::now();
  } else if (unanswered_ > 0 && Clock::now() - last_heard_ > Connection::kPatience) {
    connection.fail_unanswered();
  }
}

void Outward::note_answer(const Reply& reply) {
  const std::uint64_t place = reply.ticket() - first_ticket_;
  if (place >= sent_ || held_[place].stored_as != 0 || unanswered_ == 0) return;
  const PublishAck ack = parse_publish_ack(reply.body(), stream_.name);
  if (ack.sequence != 0) {
    held_[place].stored_as = ack.sequence;
    held_[place].duplicate = ack.duplicate;
  } else if (ack.full) {
    note_full(ack.error);
    one_at_a_time_until_ = Clock::now() + kCaution;
  } else if (!ack.error.empty()) {
    throw Outage("a message was refused: " + ack.error);
  } else {
    return;  // from some other subscriber to the subject
  }
  --unanswered_;
}

void Outward::ack_stored() {
  while (!held_.empty() && held_.front().stored_as != 0) {
    const Held& first = held_.front();
    const std::uint64_t next = held_.size() > 1 ? held_[1].stored_as : 0;
    if (next != 0 && next < first.stored_as && !first.duplicate && !held_[1].duplicate) {
      notices_.say_once(fmt::format(
          "warning: the stream {} failed a message and took later ones, which are now ahead of it.",
          stream_name_));
    }
    release_first();
    if (sent_ > 0) --sent_;
    ++first_ticket_;
    window_ = std::min(window_ + 1, kMostMessages);
    full_pause_ = 0ns;
    note_progress();
  }
}

void Outward::release_first() {
  held_bytes_ -= held_.front().message.size;
  shmq::require_ok(shmq_ack(queue_.handle(), &held_.front().message));
  held_.pop_front();
}

void Outward::start_again() {
  ack_stored();
  first_ticket_ += sent_;
  sent_ = 0;
  unanswered_ = 0;
  window_ = 1;
  refused_ = false;
}

void Outward::wait_for_room() {
  note_progress();
  static_cast<void>(queue_stats());
  full_pause_ = std::clamp<std::chrono::nanoseconds>(2 * full_pause_, 1ms, 200ms);
  pause_for(full_pause_);
  start_again();
}

void Outward::deal_with_too_long() {
  const std::string_view body = body_of(held_.front().message);
  const std::string fault =
      fmt::format("a message of {} bytes in {} is too long for the stream {}, which takes {}.",
                  body.size(), queue_name_, stream_name_, longest_);
  if (set_aside(body, fault, queue_name_,
                "Raise the server's max_payload and the stream's max_msg_size or max_bytes")) {
    release_first();
  } else {
    pause_for(50ms);
  }
}

}  // namespace qtool::bridge
