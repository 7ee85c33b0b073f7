// After log_sending.cpp.
#include "queues/log/residency.hpp"
#include "tests/model/log/world.hpp"

namespace shmq::model {
namespace {

using Payload = std::array<std::uint8_t, kLongest>;

// Where a header could be, it looks like that of an empty message.
Payload payload_of(std::uint8_t id) {
  Payload payload{};
  for (std::size_t i = 0; i < payload.size(); i += 8) payload[i] = i % 16 == 0 ? id : 1;
  return payload;
}

}  // namespace

void World::require_intact(log::Position position, Message message) const {
  Payload seen = payload_of(message.id);
  copy_payload(seen.data(), log().pool + position, message.size);
  require(seen == payload_of(message.id), "a payload is intact");
}

// Under the tail's lock, before a receiver can see the message.
void World::announce(Message message) {
  const log::Sequence next = log().tail.sequence.get();
  require(next == last_sent_ + 1 || (next == last_sent_ + 2 && !dead_.empty()),
          "no send is undone");
  last_sent_ = next - 1;
  messages_[next % kMostMessages] = message;
}

// A cheap look that fails is followed by a close one, as in a call that may wait.
World::Step World::find_room(Thread& thread, Look look, auto operation) {
  const auto bound = static_cast<std::int64_t>(log().layout.bound);
  for (;; look = Look::close) {
    const log::Unlocker unlocker(take(log().tail.lock, thread.peer->key));
    count_.begin_send();
    const Step step = operation(log::Sender(log(), thread.peer->key), look);
    const bool is_judged = bound != 0 && !scenario_->options.is_topic && is_exact();
    if (step == Step::done) {
      require(!is_judged || count_.may_have_been_below(bound), "the bound holds");
      count_.change(1);
      return step;
    }
    if (look == Look::cheap) continue;
    require(!scenario_->always_has_room, "a lossy subscription holds up nobody");
    // A sized log may have run out of bytes instead.
    require(!is_judged || step != Step::none || count_.may_have_reached(bound) ||
                (scenario_->options.capacity == 0 && log().notices.is_full.get() != 0),
            "full means that the bound was reached");
    return step;
  }
}

World::Step World::send(Thread& thread, std::size_t size, Look first_look) {
  const Message message{++last_id_, size};
  return find_room(thread, first_look, [&](const log::Sender& sender, Look look) {
    announce(message);
    const Payload payload = payload_of(message.id);
    const bool is_sent = size == kShort && sender.append_short(log().tail, payload.data(), size);
    const Step step = is_sent ? Step::done : sender.append(payload.data(), size, look);
    last_sent_ += step == Step::done ? 1 : 0;
    return step;
  });
}

World::Step World::lend(Thread& thread, std::size_t size) {
  Loan lent{{}, {++last_id_, size}};
  const Step step = find_room(thread, Look::cheap, [&](const log::Sender& sender, Look look) {
    return sender.lend(size, look, lent.loan);
  });
  if (step != Step::done) return step;
  const log::BlockId block = lent.loan.block;
  if (scenario_->options.grows &&
      !log::Residency(log()).take_pages(block - 1, log().end_unit(block))) {
    const log::Unlocker unlocker(take(log().tail.lock, thread.peer->key));
    count_.change(-1);
    const bool may_work = log::Sender(log(), thread.peer->key).cancel_for_lack_of_memory(lent.loan);
    return may_work ? Step::blocked : Step::none;
  }
  copy_payload(log().pool + log().first_position(block), payload_of(lent.message.id).data(), size);
  thread.loans.push_back(lent);
  return step;
}

World::Step World::commit(Thread& thread, std::size_t most) {
  if (thread.loans.empty()) return Step::none;
  const auto [loan, written] = thread.loans.front();
  thread.loans.erase(thread.loans.begin());
  const Message message{written.id, std::min(written.size, most)};
  const log::Unlocker unlocker(take(log().tail.lock, thread.peer->key));
  const log::Sender sender(log(), thread.peer->key);
  require(sender.has(loan, message.size), "nothing is taken from a live peer");
  announce(message);
  sender.commit(loan, message.size);
  ++last_sent_;
  return Step::done;
}

World::Step World::cancel(Thread& thread, bool has_lock) {
  if (thread.loans.empty()) return Step::none;
  const auto [loan, message] = thread.loans.back();
  thread.loans.pop_back();
  require_intact(log().first_position(loan.block), message);
  const log::Sender sender(log(), thread.peer->key);
  if (!has_lock) {
    needs_rebuild_ = true;
    require(sender.abandon(loan), "nothing is taken from a live peer");
    return Step::done;
  }
  const log::Unlocker unlocker(take(log().tail.lock, thread.peer->key));
  require(sender.has(loan, 0), "nothing is taken from a live peer");
  sender.cancel(loan);
  count_.change(-1);
  return Step::done;
}

// It gives back more than LogPeer would, which keeps four times its load.
void World::give_back_memory(Thread& thread) {
  const log::Unlocker unlocker(take(log().tail.lock, thread.peer->key));
  const log::Reclaimer reclaimer(log(), thread.peer->key);
  reclaimer.drop_all_read_blocks();
  reclaimer.free_unpinned(log::Reclaimer::kAll);
  while (scenario_->options.grows && log::Residency(log()).give_back(0)) continue;
}

}  // namespace shmq::model
