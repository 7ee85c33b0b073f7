#include "queues/log/inspection.hpp"

#include <utility>

#include "queues/log/backlog.hpp"
#include "queues/log/returned_list.hpp"
#include "queues/log/run.hpp"
#include "queues/log/spare.hpp"
#include "queues/log/subscriptions.hpp"
#include "queues/log/survey.hpp"

namespace shmq::queues::log {
namespace {

class Auditor {
 public:
  Auditor(const Log& log, const std::vector<Owner>& owners)
      : log_(log), owners_(owners), survey_(Survey::of(log)) {}

  shmq_audit run() {
    result_.misplaced = survey_.damaged.size();
    check_pool();
    check_loans();
    check_chain();
    check_pinned();
    expect(log_.layout.is_topic() || (log_.subscriptions_in_use() == 1 &&
                                      log_.subscriptions[0].life() == kOnlySubscription.life));
    for (std::uint32_t index = 0; index < log_.subscriptions_in_use(); ++index) {
      check_subscription(index);
    }
    for (const Subscription& unused : log_.subscriptions.subspan(log_.subscriptions_in_use())) {
      expect(!unused.life().is_active());
    }
    const std::uint64_t taken = result_.loaned + result_.waiting + result_.held + result_.misplaced;
    if (const std::uint64_t capacity = log_.layout.shape.capacity; capacity != 0) {
      result_.free = capacity - std::min(capacity, taken);
    }
    result_.slots = result_.free + taken;
    return result_;
  }

 private:
  void expect(bool is_right) { result_.misplaced += is_right ? 0 : 1; }

  void count_owned(std::uint32_t peer, std::uint64_t& count) {
    const Owner owner = peer < owners_.size() ? owners_[peer] : Owner::nobody;
    ++(owner == Owner::nobody ? result_.misplaced : count);
    result_.orphaned += owner == Owner::dead ? 1 : 0;
  }

  void check_pool() {
    std::vector<bool> is_used(log_.layout.units);
    for (const auto* blocks :
         {&survey_.sent, &survey_.loans, &survey_.spares, &survey_.abandoned}) {
      for (const BlockId id : *blocks) {
        std::fill(is_used.begin() + (id - 1), is_used.begin() + log_.end_unit(id), true);
      }
    }
    std::uint32_t used = 0;
    for (std::uint32_t unit = 0; unit < is_used.size(); ++unit) {
      expect(log_.used.test(unit) == is_used[unit]);
      used += is_used[unit] ? 1 : 0;
    }
    expect(used == log_.tail.used_units.get());
    result_.free = log_.layout.budget_units - std::min(used, log_.layout.budget_units);
  }

  void check_loans() {
    for (const BlockId id : survey_.loans) count_owned(log_.block(id).owner.get(), result_.loaned);
    expect(survey_.loans.size() + survey_.abandoned.size() == log_.tail.loans.get());
    const BlockId spare = log_.tail.spare.get();
    expect(survey_.spares == (spare == kNoBlock ? std::vector<BlockId>() : std::vector{spare}));
    if (const SpareLoan loan = SpareLoan::of(log_)) {
      expect(spare != kNoBlock);
      count_owned(loan.peer(), result_.loaned);
    } else if (log_.is_block(spare)) {
      result_.free += log_.end_unit(spare) - (spare - 1);
    }
  }

  void check_chain() {
    const Tail& tail = log_.tail;
    // A sole sender goes on meanwhile, and counts each record after it has published it.
    const bool is_moving = log_.has_open_window();
    const Sequence counted = tail.sequence.get();
    BlockId expected = log_.chain.oldest_block.get();
    Sequence next = log_.chain.oldest_sequence.get();
    expect(next >= kFirstSequence && next < kSequenceLimit / 2);
    for (const BlockId id : survey_.chain()) {
      const Block& block = log_.block(id);
      const Record end = log_.walk(id, [](const Record&) {});
      expect(id == expected && block.first_sequence.get() >= next &&
             end.sequence > block.first_sequence.get());
      expected = block.next.get();
      next = end.sequence;
      const RecordHeader after = log_.header(end.position);
      if (expected == kNoBlock) {
        expect((is_moving || (after.is_unwritten() && tail.position.get() == end.position)) &&
               tail.limit.get() <= log_.end_of_room(id));
      } else {
        expect(after.word() == RecordHeader::jump(expected).word() &&
               block.end.get() == end.position && block.end_sequence.get() == end.sequence);
      }
    }
    const bool is_empty = survey_.chain().empty();
    next_ = next;
    expect(is_moving ? counted <= next && next <= tail.sequence.get() + 1 : counted == next);
    expect(expected == kNoBlock &&
           tail.block.get() == (is_empty ? kNoBlock : survey_.chain().back()) &&
           (!is_empty || tail.limit.get() == 0));
  }

  void check_pinned() {
    std::vector<BlockId> listed;
    for (BlockId id = log_.tail.first_pinned.get();
         listed.size() < survey_.dropped && log_.is_block(id);
         id = log_.block(id).next_pinned.get()) {
      listed.push_back(id);
    }
    std::vector<BlockId> dropped(survey_.pinned().begin(), survey_.pinned().end());
    std::sort(listed.begin(), listed.end());
    std::sort(dropped.begin(), dropped.end());
    expect(listed == dropped && log_.tail.pinned.get() == dropped.size());
    for (const BlockId id : dropped) {
      const Record end = log_.walk(id, [](const Record&) {});
      expect(log_.block(id).end.get() == end.position &&
             log_.block(id).end_sequence.get() == end.sequence);
    }
  }

  void check_head(const Subscription& subscription) {
    const Sequence head = subscription.sequence();
    expect(head <= next_ && subscription.passed.get() <= head);
    const Sequence first = subscription.block_sequence.get();
    if (first < log_.chain.oldest_sequence.get()) return;
    const BlockId id = subscription.block.get();
    if (!log_.is_block(id) || log_.block(id).first_sequence.get() != first) return expect(false);
    const auto is_head = [&](const Record& record) {
      return record.sequence == head && record.position == subscription.position.get();
    };
    bool is_found = false;
    const Record end = log_.walk(id, [&](const Record& record) { is_found |= is_head(record); });
    expect(is_found || is_head(end));
  }

  void check_subscription(std::uint32_t index) {
    const Subscription& subscription = log_.subscriptions[index];
    const bool is_active = subscription.life().is_active();
    const Sequence head = subscription.sequence();
    if (is_active) check_head(subscription);
    expect(!is_out_of_reach(log_, {index, subscription.life()}));
    const Sequence first_waiting =
        subscription.life().is_lossy() ? std::max(head, oldest_kept_for_lossy(log_)) : head;
    std::uint64_t returned = 0;
    std::uint64_t unseen = 0;
    for (const BlockId id : survey_.sent) {
      for_each_hold(log_, id, index, [&](const Word16& word, const Record* record) {
        const Hold hold(word.get());
        if (record == nullptr || record->sequence >= head ||
            log_.note(id, index).holder.get() == 0) {
          expect(false);
        } else if (hold.is_held()) {
          count_owned(hold.peer(), result_.held);
        } else if (hold.is_returned()) {
          ++returned;
          unseen += hold.is_unseen() ? 1 : 0;
        }
      });
    }
    for (const BlockId id : is_active ? survey_.chain() : std::span<const BlockId>()) {
      log_.walk(id, [&](const Record& each) { result_.waiting += each.sequence >= first_waiting; });
    }
    result_.waiting += is_active ? returned : 0;
    // The last one of a run has been counted as held.
    for_each_run(log_, index, [&](std::uint32_t /*peer*/, Run run) {
      result_.waiting += is_active ? run.unseen() : 0;
      result_.held -= std::min<std::uint64_t>(result_.held, run.has_one_in_hand ? 0 : 1);
    });
    Record first_unseen;
    expect(unseen == log_.extra(index).unseen.get() &&
           (unseen == 0 || ReturnedList(log_, index).front_unseen(first_unseen)));

    std::uint64_t listed = 0;
    BlockId id = subscription.first_returned.get();
    for (std::size_t left = survey_.sent.size(); left > 0 && log_.is_block(id); --left) {
      listed += log_.note(id, index).returned.get();
      id = log_.note(id, index).next_returned.get();
    }
    expect(id == kNoBlock && listed == subscription.returned() &&
           (returned == listed || subscription.abandoned.get() != 0));
  }

  const Log& log_;
  const std::vector<Owner>& owners_;
  Survey survey_;
  Sequence next_ = 0;  // after the chain's last record
  shmq_audit result_{};
};

std::vector<Delivery> list_returned(const Log& log, std::uint32_t index, std::size_t most) {
  std::vector<Delivery> returned;
  BlockId id = log.subscriptions[index].first_returned.get();
  for (std::uint32_t left = log.layout.units;
       left > 0 && returned.size() < most && log.is_block(id);
       --left, id = log.note(id, index).next_returned.get()) {
    for_each_hold(log, id, index, [&](const Word16& word, const Record* record) {
      const Hold hold(word.get());
      if (record == nullptr || !hold.is_returned() || hold.is_unseen()) return;
      returned.push_back({*record, hold.deliveries(log.header(record->position))});
    });
  }
  return returned;
}

}  // namespace

shmq_audit audit(const Log& log, const std::vector<Owner>& owners) {
  return Auditor(log, owners).run();
}

void peek(const Log& log, std::uint32_t index, std::size_t most,
          const std::function<void(const Delivery&)>& visit) {
  const Subscription& subscription = log.subscriptions[index];
  const Sequence head = std::max(subscription.sequence(),
                                 subscription.life().is_lossy() ? oldest_kept_for_lossy(log) : 0);
  most = std::min(most, log.layout.pool_bytes / log.layout.least_stride);
  std::vector<Delivery> returned = list_returned(log, index, most);
  const auto show = [&](const Delivery& delivery) {
    if (most == 0) return;
    --most;
    visit(delivery);
  };
  const auto show_returned = [&] {
    for (const Delivery& delivery : std::exchange(returned, {})) show(delivery);
  };
  const Survey survey = Survey::of(log);
  // What the head has passed may still be unseen: in a run, or given back from one.
  std::vector<Run> runs;
  for_each_run(log, index, [&](std::uint32_t /*peer*/, Run run) { runs.push_back(run); });
  const bool has_unseen = !runs.empty() || log.extra(index).unseen.get() != 0;
  for (const BlockId id : has_unseen ? std::span(survey.sent) : survey.chain()) {
    if (most == 0) break;
    log.walk(id, [&](const Record& record) {
      const bool is_claimed = std::ranges::any_of(
          runs, [&](Run run) { return record.sequence >= run.next && record.sequence < run.end; });
      if (record.sequence < head && !is_claimed &&
          !(has_unseen && Hold(log.hold(index, record.position).get()).is_unseen())) {
        return;
      }
      if (!is_claimed && record.sequence >= subscription.due.get()) show_returned();
      show({record, 0});
    });
  }
  show_returned();
}

bool is_acked(const Log& log, Position position, Sequence sequence) {
  position = log.in_pool(position);
  const BlockId id = log.block_of(position, sequence);
  if (id == kNoBlock) return true;
  const Sequence oldest_kept = oldest_kept_for_lossy(log);
  for (std::uint32_t index = 0; index < log.subscriptions_in_use(); ++index) {
    const Subscription& subscription = log.subscriptions[index];
    const SubscriptionState life = subscription.life();
    if (!life.is_active()) continue;
    // In this order: a run or a hold is set before the head moves on, and a hold before a cursor.
    const bool is_lost = life.is_lossy() && sequence < oldest_kept;
    if (!is_lost && subscription.sequence() <= sequence) return false;
    bool is_in_run = false;
    for_each_run(log, index, [&](std::uint32_t /*peer*/, Run run) {
      is_in_run = is_in_run || run.has_unacked(sequence);
    });
    if (is_in_run || log.hold(index, position).get() != 0) return false;
  }
  return true;
}

}  // namespace shmq::queues::log
