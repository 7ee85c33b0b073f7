// The lock of the blocking algorithms. It records no owner: a holder that dies is inside a call, so
// recovery resets the lock with the rest of the queue.
#pragma once

#include <cstdint>

#include "queues/algorithms/index_queue.hpp"

namespace shmq::queues {

template <class Atomics>
class SpinLock {
 public:
  // False if the budget ran out. Acquire, as part of seq_cst: pairs with unlock().
  template <RetryBudgetLike RetryBudget>
  [[nodiscard]] bool lock(RetryBudget& budget) {
    while (!word_.replace(0, 1, seq_cst)) {
      do {
        if (!budget.wait()) return false;
      } while (word_.load(relaxed) != 0);
    }
    return true;
  }
  // Release: pairs with lock().
  void unlock() { word_.store(0, release); }
  void reset() { word_.store(0, relaxed); }

 private:
  Shared<std::uint32_t, Atomics> word_;
};

}  // namespace shmq::queues
