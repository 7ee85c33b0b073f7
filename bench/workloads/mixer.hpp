// A worker that both sends and receives, and keeps account of a pass.
#pragma once

#include "bench/harness/worker.hpp"
#include "bench/workloads/queue.hpp"

namespace shmq::bench {

class Mixer {
 public:
  Mixer(Peer& peer, Worker& worker)
      : peer_(peer),
        worker_(worker),
        inbox_(worker.spec().processes(), keeps_order(worker.spec())) {}

  [[nodiscard]] Tag next_tag() const { return make_tag(worker_.index(), sent_.count); }

  bool send(std::int64_t timeout = SHMQ_FOREVER) {
    const Tag tag = next_tag();
    if (!peer_.send(tag, timeout)) return false;
    sent_.add(tag);
    return true;
  }

  // 0 if there is no message.
  Tag receive(std::int64_t timeout = SHMQ_FOREVER) {
    const Tag tag = peer_.receive(timeout);
    if (tag != 0) inbox_.accept(tag);
    return tag;
  }

  // Stops the clock, takes what is left once all are at rest, and hands in the account.
  void finish() {
    worker_.stop_clock();
    worker_.meet();
    while (worker_.index() + 1 == worker_.spec().processes() && receive(0) != 0) {
    }
    worker_.record().sent = sent_;
    worker_.record().received = inbox_.tally();
  }

 private:
  Peer& peer_;
  Worker& worker_;
  Tally sent_;
  Inbox inbox_;
};

}  // namespace shmq::bench
