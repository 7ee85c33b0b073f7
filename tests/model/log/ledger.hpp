// What one life of a subscription has been given, and whether the contract allows that.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "tests/model/log/segment.hpp"

namespace shmq::model {

inline constexpr std::uint64_t kMostMessages = 128;

class Ledger {
 public:
  Ledger(Machine& machine, std::uint64_t first, bool is_lossy)
      : machine_(&machine), first_(first), next_(first), is_lossy_(is_lossy) {}

  // What a call knows at its start of the runs that others have. It may pass their messages.
  struct Outlook {
    bool has_other_runs;
    unsigned runs_begun;
  };
  [[nodiscard]] Outlook outlook(bool has_own_run) const {
    return {runs_begun_ - runs_ended_ - runs_repaired_ > (has_own_run ? 1U : 0U), runs_begun_};
  }
  [[nodiscard]] bool has_met_run(Outlook outlook) const {
    return outlook.has_other_runs || outlook.runs_begun != runs_begun_;
  }
  // A poll may have a run from its start to its end, and a sole receiver at any time.
  void begin_run() { ++runs_begun_; }
  void end_run() { ++runs_ended_; }
  void leave_run_to_keeper() { ++runs_left_; }
  // A keeper reads this first, and hands it back after its rebuild.
  [[nodiscard]] unsigned runs_left() const { return runs_left_; }
  void repair_runs(unsigned left) { runs_repaired_ = std::max(runs_repaired_, left); }

  // Each comes before anybody else can see the change that it notes.
  void deliver(std::uint64_t sequence, std::uint32_t deliveries, bool may_pass) {
    Entry& entry = at(sequence);
    require(sequence >= first_, "a subscription gets nothing from before its start");
    require(!has_seen_end_, "nothing comes after the end of the stream");
    require(entry.state == State::waiting, "a message is delivered only while it waits");
    require(deliveries == entry.deliveries + 1 ||
                (entry.may_be_uncounted && deliveries == entry.deliveries),
            "a message counts its deliveries");
    if (entry.deliveries == 0) {
      require(sequence >= next_ || runs_begun_ != 0, "first deliveries are in order");
      for (std::uint64_t earlier = first_; !is_lossy_ && !may_pass && earlier < sequence;
           ++earlier) {
        require(at(earlier).deliveries != 0, "first deliveries are in order");
      }
      skipped_ += runs_begun_ == 0 ? sequence - next_ : 0;
      next_ = std::max(next_, sequence + 1);
    }
    entry = {State::held, deliveries};
  }
  void ack(std::uint64_t sequence) { at(sequence).state = State::acked; }
  void requeue(std::uint64_t sequence) { at(sequence).state = State::waiting; }
  // It has ended, so senders no longer wait for it.
  void end() { is_lossy_ = true; }

  // After each delivery.
  void tell(std::uint64_t missed) {
    told_ += missed;
    require(is_lossy_ || skipped_ + told_ == 0, "only a lossy subscription loses");
    require(skipped_ <= told_ || was_cut_short_, "a subscription is told of each gap");
  }

  // Its receiver has died in the call that delivers or acks it.
  void cut_short(std::uint64_t sequence, bool may_be_acked) {
    at(sequence) = {State::waiting, at(sequence).deliveries, true, may_be_acked};
    was_cut_short_ = true;
  }

  // A call that began after `last` was sent has found nothing.
  void find_empty(std::uint64_t last, bool may_pass) {
    for (std::uint64_t sequence = first_; !is_lossy_ && sequence <= last; ++sequence) {
      require(at(sequence).state != State::waiting || (may_pass && at(sequence).deliveries == 0),
              "empty means that no message waits");
    }
  }
  void find_end(std::uint64_t last) {
    has_seen_end_ = !is_lossy_;
    for (std::uint64_t sequence = first_; sequence <= last; ++sequence) {
      require(may_be_done_with(sequence), "the stream ends only when all is acked");
    }
  }
  [[nodiscard]] bool may_be_done_with(std::uint64_t sequence) {
    return is_lossy_ || sequence < first_ || at(sequence).state == State::acked ||
           at(sequence).may_be_acked;
  }

  // At rest, and drained.
  void close(std::uint64_t last, std::uint64_t missed) {
    std::uint64_t lost = 0;
    std::uint64_t doubtful = 0;
    for (std::uint64_t sequence = first_; sequence <= last; ++sequence) {
      if (at(sequence).state != State::acked) ++(at(sequence).may_be_acked ? doubtful : lost);
    }
    require(next_ <= last + 1, "only what was sent arrives");
    require(is_lossy_ || lost + missed == 0, "no message is lost");
    require(lost <= missed && missed <= lost + doubtful, "missed is exact");
  }

 private:
  enum class State : std::uint8_t { waiting, held, acked };
  struct Entry {
    State state = State::waiting;
    std::uint32_t deliveries = 0;
    bool may_be_uncounted = false;
    bool may_be_acked = false;
  };

  void require(bool is_true, const char* claim) {
    if (!is_true) machine_->fail(claim);
  }
  Entry& at(std::uint64_t sequence) {
    require(sequence < kMostMessages, "only what was sent arrives");
    return entries_[sequence % kMostMessages];
  }

  Machine* machine_;
  std::array<Entry, kMostMessages> entries_{};
  std::uint64_t first_;
  std::uint64_t next_;
  std::uint64_t skipped_ = 0;
  std::uint64_t told_ = 0;
  unsigned runs_begun_ = 0;
  unsigned runs_ended_ = 0;
  unsigned runs_left_ = 0;
  unsigned runs_repaired_ = 0;
  bool is_lossy_;
  bool has_seen_end_ = false;
  bool was_cut_short_ = false;
};

// What counts towards a plain queue's bound. A call under way may or may not have changed it yet.
class BoundedCount {
 public:
  void begin_change(int change) {
    (change > 0 ? most_ : least_) += change;
    for (Range& range : ranges_) {
      range = {std::min(range.lowest, least_), std::max(range.highest, most_)};
    }
  }
  void end_change(int change) { (change > 0 ? least_ : most_) += change; }
  void change(int change) {
    begin_change(change);
    end_change(change);
  }

  // The rest are about one thread's attempt to send. A send is counted once it has worked.
  void begin_send(unsigned thread) { ranges_[thread] = {least_, most_}; }
  [[nodiscard]] bool may_have_reached(unsigned thread, std::int64_t bound) const {
    return ranges_[thread].highest >= bound;
  }
  [[nodiscard]] bool may_have_been_below(unsigned thread, std::int64_t bound) const {
    return ranges_[thread].lowest < bound;
  }

 private:
  struct Range {
    std::int64_t lowest;
    std::int64_t highest;
  };

  std::int64_t least_ = 0;
  std::int64_t most_ = 0;
  std::array<Range, kPeers> ranges_{};
};

}  // namespace shmq::model
