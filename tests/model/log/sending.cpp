// After log_sending.cpp.
#include <utility>

#include "queues/log/inspection.hpp"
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

void World::require_intact(const log::Record& record) {
  std::uint8_t id = 0;
  copy_payload(&id, log().pool + record.position, 1);
  std::uint8_t& known = arrived_[record.sequence % kMostMessages];
  const bool is_known = id != 0 && (known == 0 || known == id) && record.size == sizes_[id];
  require(is_known, "a payload is intact");
  known = id;
  if (is_known) require_intact(record.position, {id, record.size});
}

void World::require_order_of_sends(log::Sequence last) {
  if (last == last_sent_) std::erase(sent_, cut_short_);
  require(last == sent_.size(), "no send is undone");
  for (std::size_t i = 0; i < sent_.size(); ++i) {
    const std::uint8_t id = arrived_[(log::kFirstSequence + i) % kMostMessages];
    require(id == 0 || id == sent_[i], "messages are numbered in the order of their sends");
  }
}

void World::note_sent(Thread& thread) {
  require(!are_senders_done_, "no send works after the end of the stream");
  require(sole_sender_ == nullptr || sole_sender_ == thread.peer, "a sole sender is alone");
  sent_.push_back(std::exchange(thread.sending, 0));
  ++last_sent_;
  machine_.wake_receivers();
}

// A cheap look that fails is followed by a close one, as in a call that may wait.
World::Step World::find_room(Thread& thread, Look look, auto at_once, auto attempt) {
  count_.begin_send(thread.index);
  const auto look_for_room = [&] {
    count_.begin_send(thread.index);
    return attempt(look);
  };
  Step step = at_once() ? Step::done : at_tail(thread, look_for_room);
  if (step != Step::done && std::exchange(look, Look::close) == Look::cheap) {
    step = at_tail(thread, look_for_room);
  }
  const auto bound = static_cast<std::int64_t>(log().layout.bound);
  const bool is_judged = bound != 0 && !scenario_->options.is_topic && is_exact();
  if (step == Step::done) {
    require(!is_judged || count_.may_have_been_below(thread.index, bound), "the bound holds");
    count_.change(1);
    return step;
  }
  require(!scenario_->always_has_room, "a lossy subscription holds up nobody");
  // A sized log may have run out of bytes instead.
  require(!is_judged || step != Step::none || count_.may_have_reached(thread.index, bound) ||
              (scenario_->options.capacity == 0 && segment_.is_full()),
          "full means that the bound was reached");
  return step;
}

World::Step World::send(Thread& thread, std::size_t size, Look first_look, bool wants_receipt) {
  log::SendingEnd& end = *thread.peer->sending;
  thread.sending = ++last_id_;
  sizes_[thread.sending] = size;
  const Payload payload = payload_of(thread.sending);
  log::Record receipt{};
  const Step step = find_room(
      thread, first_look,
      [&] {
        return size == kShort && !wants_receipt && end.send_at_once<true>(payload.data(), size);
      },
      [&](Look look) {
        return end.send(payload.data(), size, look, wants_receipt ? &receipt : nullptr);
      });
  if (step == Step::done && wants_receipt) receipts_.push_back(receipt);
  if (step == Step::done) note_sent(thread);
  thread.sending = 0;
  return step;
}

World::Step World::lend(Thread& thread, std::size_t size) {
  log::SendingEnd& end = *thread.peer->sending;
  Loan lent{{}, {++last_id_, size}};
  const bool suits_spare = size == kShort && log::Spare::suits(log().layout);
  const Step step = find_room(
      thread, Look::cheap, [&] { return suits_spare && end.reserve_at_once(size, lent.loan); },
      [&](Look look) { return end.reserve(size, look, lent.loan); });
  if (step != Step::done) return step;
  if (!end.take_pages(lent.loan)) {
    const Step last = at_tail(thread, [&] { return end.cancel_for_lack_of_memory(lent.loan); });
    count_.change(-1);
    return last;
  }
  copy_payload(log().pool + log().first_position(lent.loan.block),
               payload_of(lent.message.id).data(), size);
  thread.loans.push_back(lent);
  return step;
}

World::Step World::commit(Thread& thread, std::size_t most) {
  if (thread.loans.empty()) return Step::none;
  log::SendingEnd& end = *thread.peer->sending;
  const Loan lent = thread.loans.front();
  const std::size_t size = sizes_[lent.message.id] = std::min(lent.message.size, most);
  const std::byte* data = log().pool + log().first_position(lent.loan.block);
  thread.sending = lent.message.id;
  const Step step = lent.loan.is_spare && end.commit_at_once<true>(lent.loan, data, size)
                        ? Step::done
                        : at_tail(thread, [&] { return end.commit(lent.loan, size); });
  require(step == Step::done || (step == Step::blocked && is_shut_down_),
          "nothing is taken from a live peer");
  if (step == Step::done) {
    thread.loans.erase(thread.loans.begin());
    note_sent(thread);
    machine_.wake_senders();
  }
  thread.sending = 0;
  return step;
}

World::Step World::cancel(Thread& thread, bool has_lock) {
  if (thread.loans.empty()) return Step::none;
  log::SendingEnd& end = *thread.peer->sending;
  const Loan lent = thread.loans.back();
  thread.loans.pop_back();
  require_intact(log().first_position(lent.loan.block), lent.message);
  needs_rebuild_ = needs_rebuild_ || !has_lock;
  require(has_lock ? at_tail(thread, [&] { return end.cancel(lent.loan); }) == Step::done
                   : end.abandon(lent.loan),
          "nothing is taken from a live peer");
  count_.change(-1);
  machine_.wake_senders();
  return Step::done;
}

// It gives back more than LogPeer would, which keeps four times its load.
void World::give_back_memory(Thread& thread) {
  with_tail_lock(thread, [&] {
    const log::Reclaimer reclaimer(log(), thread.peer->key);
    reclaimer.drop_all_read_blocks();
    reclaimer.free_unpinned(log::Reclaimer::kAll);
    while (scenario_->options.grows && log::Residency(log()).give_back(0)) continue;
  });
}

void World::check_receipts(Thread& thread) {
  with_tail_lock(thread, [&] {
    for (const log::Record& receipt : receipts_) {
      if (!log::is_acked(log(), receipt.position, receipt.sequence)) continue;
      for (Life* life : places_) {
        require(life == nullptr || life->ledger.may_be_done_with(receipt.sequence),
                "a receipt tells of no ack before its time");
      }
    }
  });
}

}  // namespace shmq::model
