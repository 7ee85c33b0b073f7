// What WaitLoop does with a wake word, under Relacy. Only a nap has a timeout here, so a lost
// wake-up is a deadlock.
#pragma once

#include <utility>

#include "queues/algorithms/index_queue.hpp"
#include "queues/format/wake_word.hpp"
#include "tests/model/weak_memory.hpp"

namespace shmq::model::weak {

using WakeWord = queues::BasicWakeWord<Atomics, Futex>;

// Until `attempt` gives Step::done. `take_first_nap` gets the Wait, where `has_unfenced_calls` has
// asked for that.
template <class AnyWakeWord>
void sleep_through(AnyWakeWord& wake_word, auto may_miss_wake, auto attempt,
                   auto has_unfenced_calls, auto take_first_nap) {
  using queues::Step;
  Step step = attempt();
  if (step == Step::done) return;
  wake_word.join();
  typename AnyWakeWord::Wait wait(wake_word);
  for (bool naps = false, is_unfenced = false; step != Step::done; step = attempt()) {
    if (step == Step::blocked) {
      yield();
    } else if (!wait.is_armed()) {
      wait.arm();
      naps = may_miss_wake();
      is_unfenced = has_unfenced_calls();
      naps = naps || is_unfenced;
    } else {
      std::exchange(is_unfenced, false) ? take_first_nap(wait) : void(wait.sleep(naps ? 1 : -1));
      naps = naps && may_miss_wake();
    }
  }
  wake_word.leave();
  wait.finish();
}

void sleep_through(auto& wake_word, auto may_miss_wake, auto attempt) {
  sleep_through(wake_word, may_miss_wake, attempt, [] { return false; }, [](auto& /*wait*/) {});
}

}  // namespace shmq::model::weak
