#include "queues/log/rebuild.hpp"

#include "queues/log/head.hpp"
#include "queues/log/reclaimer.hpp"
#include "queues/log/residency.hpp"
#include "queues/log/returned_list.hpp"
#include "queues/log/run.hpp"
#include "queues/log/spare.hpp"
#include "queues/log/subscriptions.hpp"

namespace shmq::queues::log {
namespace {

void erase_block(const Log& log, BlockId id) { log.starts.fill(id - 1, id, false); }

void count_loans(const Log& log, const Survey& survey, const Survivors& survivors) {
  std::vector<std::uint64_t> loans(log.peers.size());
  std::uint64_t count = 0;
  std::uint64_t bytes = 0;
  for (const BlockId id : survey.loans) {
    const std::uint16_t owner = log.block(id).owner.get();
    if (owner >= survivors.size() || !survivors[owner]) {
      erase_block(log, id);
      continue;
    }
    ++loans[owner];
    ++count;
    bytes += log.layout.stride(log.block(id).end.get());
  }
  log.tail.loans.set(count);
  log.tail.loan_bytes.set(bytes);
  for (std::size_t peer = 0; peer < loans.size(); ++peer) {
    // Release: pairs with the acquire in PeerRecord::owns_slots().
    if (survivors[peer]) log.peers[peer].loans.store(loans[peer], release);
  }
}

void sort_out_spare(const Log& log, const Survey& survey, const Survivors& survivors) {
  const auto survives = [&](std::uint32_t peer) {
    return peer < survivors.size() && survivors[peer];
  };
  // A sole sender borrows it without showing a call, so even a window that has been shut keeps it.
  const bool is_in_window = log.has_open_window() && survives(log.tail.owner.holder().peer());
  const bool is_in_use = is_in_window || survives(SpareLoan::of(log).peer());
  bool is_kept = false;
  for (const BlockId id : survey.spares) {
    if (is_in_use && id == log.tail.spare.get()) {
      is_kept = true;
    } else {
      erase_block(log, id);
    }
  }
  if (is_kept) return;
  log.tail.spare.set(kNoBlock);
  log.tail.spare_loan.set(0);
}

// Finds where each block ends, and erases those that damage has left with nothing to offer.
void close_blocks(const Log& log, Survey& survey, Depth depth) {
  const std::size_t dropped = survey.dropped;
  std::size_t kept = 0;
  Sequence next = kFirstSequence;
  for (std::size_t i = 0; i < survey.sent.size(); ++i) {
    const BlockId id = survey.sent[i];
    Block& block = log.block(id);
    // A sender may have died with the last block just sent, and the one before it still open.
    // The last dropped one is read too, since a wrong end there would drop the whole chain.
    if (depth == Depth::after_damage || i + 2 >= survey.sent.size() || i + 1 == dropped) {
      const Record end = log.walk(id, [](const Record&) {});
      block.end_sequence.set(end.sequence);
      block.end.set(end.position);
    }
    if (const Sequence first = block.first_sequence.get();
        first < next || block.end_sequence.get() <= first) {
      erase_block(log, id);
      survey.dropped -= i < dropped ? 1 : 0;
      continue;
    }
    next = block.end_sequence.get();
    survey.sent[kept++] = id;
  }
  survey.sent.resize(kept);
}

void link_chain(const Log& log, Survey& survey, bool keeps_window) {
  Tail& tail = log.tail;
  const std::span<const BlockId> chain = survey.chain();
  // Its end is below the chain's start, unless damage has lowered that.
  Sequence oldest = log.chain.oldest_sequence.get();
  if (survey.dropped != 0) {
    oldest = std::max(oldest, log.block(survey.pinned().back()).end_sequence.get());
  }
  Sequence next = oldest;
  std::uint64_t bytes = log.chain.oldest_byte.get();
  Position end = 0;
  if (!chain.empty()) {
    oldest = log.block(chain.front()).first_sequence.get();
    bytes = log.block(chain.front()).first_byte.get();
  }
  log.chain.oldest_byte.set(bytes);
  for (std::size_t i = 0; i < chain.size(); ++i) {
    Block& block = log.block(chain[i]);
    const BlockId after = i + 1 < chain.size() ? chain[i + 1] : kNoBlock;
    end = log.in_pool(block.end.get());
    next = block.end_sequence.get();
    block.first_byte.set(bytes);
    bytes += end - log.first_position(chain[i]);
    if (after == kNoBlock && keeps_window) break;
    log.header_word(end).set(after != kNoBlock ? RecordHeader::jump(after).word() : 0);
    block.next.set(after);
  }
  survey.next = next;
  if (!keeps_window) {
    // The next send opens a block, so nothing is assumed of the room in this one.
    tail.limit.set(0);
    tail.block.set(chain.empty() ? kNoBlock : chain.back());
    tail.position.set(end);
    tail.byte_base.set(bytes - end);
    tail.sequence.set(next);
  }
  tail.allowed_until.set(0);
  // Seq_cst, both: as when a block is dropped.
  log.chain.oldest_block.store(chain.empty() ? kNoBlock : chain.front(), seq_cst);
  log.chain.oldest_sequence.store(oldest, seq_cst);
}

void map_used_units(const Log& log) {
  const std::uint32_t units = log.layout.units;
  std::uint32_t used = 0;
  std::uint32_t end = 0;
  for (std::uint32_t start; (start = log.starts.find(end, units, true)) < units;) {
    log.used.fill(end, start, false);
    end = log.end_unit(start + 1);
    log.used.fill(start, end, true);
    used += end - start;
  }
  log.used.fill(end, units, false);
  log.tail.used_units.set(used);
}

void restore_notices(const Log& log) {
  Notices& notices = log.notices;
  if (!log.layout.is_topic()) {
    notices.subscriptions.set(1);
    log.subscriptions[0].state.set(kOnlySubscription.life.word());
  }
  for (std::uint32_t index = log.subscriptions_in_use(); index < log.subscriptions.size();
       ++index) {
    if (log.subscriptions[index].life().is_active()) notices.subscriptions.set(index + 1);
  }
  for (std::uint32_t index = 0; index < log.subscriptions_in_use(); ++index) {
    const Subscribed each{index, log.subscriptions[index].life()};
    if (is_out_of_reach(log, each)) end_subscription(log, each);
  }
  notices.receivers.set(log.layout.shape.max_peers);
  notices.chunks.set(log.layout.chunks);
  notices.awaited_sequence.set(0);
}

// Turns what the cursor says into holds. Nobody can take those before the run has ended.
void end_run(const Log& log, const Survey& survey, std::uint32_t index, std::uint32_t peer,
             Run run) {
  // Its receiver may have died before it had moved the head.
  const Sequence head = log.subscriptions[index].sequence();
  for (const BlockId id : survey.sent) {
    const Block& block = log.block(id);
    if (run.end <= block.first_sequence.get() || run.end > block.end_sequence.get()) continue;
    log.note(id, index).holder.set(Note::kAnyone);
    log.walk(id, [&](const Record& record) {
      if (!run.has_unacked(record.sequence) || record.sequence >= head) return;
      const Hold hold = record.sequence < run.next ? Hold::returned(1) : Hold::unseen();
      log.hold(index, record.position).set(hold.word());
    });
  }
  log.receivers[peer].cursor.set(before(run.end));
}

// Returns how many of the block's messages are now in the list.
std::uint64_t relist(const Log& log, BlockId id, std::uint32_t index, const Survivors& survivors) {
  const Sequence head = log.subscriptions[index].sequence();
  Note& note = log.note(id, index);
  note.returned.set(0);
  std::uint64_t count = 0;
  for_each_hold(log, id, index, [&](Word16& word, const Record* record) {
    // Its receiver died before it had moved the head, so the message is still to come.
    if (record == nullptr || record->sequence >= head) return word.set(0);
    note.holder.set(Note::kAnyone);
    const Hold hold(word.get());
    if (hold.is_unseen() && log.layout.shape.has_shortcuts) {
      ReturnedList(log, index).add_unseen(id, *record);
      ++count;
      return;
    }
    if (hold.is_unseen()) {
      word.set(Hold::returned(1).word());
    } else if (hold.is_held() && (hold.peer() >= survivors.size() || !survivors[hold.peer()])) {
      word.set(Hold::returned(hold.deliveries(log.header(record->position))).word());
    } else if (!hold.is_returned()) {
      return;
    }
    ReturnedList(log, index).link(id, record->stride);
    ++count;
  });
  return count;
}

}  // namespace

Survey rebuild_tail(const Log& log, const Survivors& survivors, Depth depth, bool keeps_window) {
  // Seq_cst: pairs with Sender::abandon(). The survey sees each loan whose flag this clears.
  log.tail.has_abandoned_loan.fetch_and(0, seq_cst);
  if (depth == Depth::after_damage) restore_notices(log);
  if (const Sequence oldest = log.chain.oldest_sequence.get();
      oldest < kFirstSequence || oldest >= kSequenceLimit / 2) {
    log.chain.oldest_sequence.set(kFirstSequence);
  }
  Survey survey = Survey::of(log);
  for (const BlockId id : survey.damaged) erase_block(log, id);
  for (const BlockId id : survey.abandoned) erase_block(log, id);
  count_loans(log, survey, survivors);
  sort_out_spare(log, survey, survivors);
  close_blocks(log, survey, depth);
  link_chain(log, survey, keeps_window);
  map_used_units(log);
  Residency(log).give_back_unaccounted();

  log.tail.pinned.set(0);
  for (const BlockId id : survey.pinned()) pin(log, id);
  return survey;
}

void rebuild_subscription(const Log& log, const Survey& survey, std::uint32_t index,
                          const Survivors& survivors, Depth depth) {
  Subscription& subscription = log.subscriptions[index];
  // Seq_cst: pairs with Receiver::abandon(). The scan sees at least these.
  const std::uint32_t abandoned = subscription.abandoned.load(seq_cst);
  const std::uint64_t discarded = subscription.discarded.get();
  const std::uint64_t half_discarded = (discarded & UINT32_MAX) - 1;
  if (half_discarded <= log.layout.hold_index(log.layout.pool_bytes)) {
    log.holds(index)[half_discarded].set(0);
  }
  subscription.discarded.set(discarded & ~std::uint64_t{UINT32_MAX});

  if (subscription.sequence() > survey.next) {
    subscription.taken.set(survey.next - subscription.skipped.get());
  }
  for_each_run(log, index, [&](std::uint32_t peer, Run run) {
    if (survivors[peer] && log.receivers[peer].abandoned_run_end.get() != run.end) return;
    // Again, since a live peer may have gone on before it abandoned the run.
    end_run(log, survey, index, peer, Run::of(log.receivers[peer]));
  });

  const ReturnedList returned(log, index);
  returned.clear();
  std::uint64_t count = 0;
  for (const BlockId id : survey.sent) {
    if (depth == Depth::after_damage || may_have_holds(log, id, index)) {
      count += relist(log, id, index, survivors);
    }
  }
  // Only now: a lossy head may skip, and would pass a hold that was never delivered.
  subscription.passed.set(0);
  const Head head(log, subscription);
  head.forget_place();
  Record ignored;
  head.seek(ignored);
  returned.publish(count);
  subscription.abandoned.fetch_sub(abandoned, seq_cst);
}

}  // namespace shmq::queues::log
