// What WaitLoop does with a wake word, under Relacy. Only a nap has a timeout here, so a lost
// wake-up is a deadlock.
#pragma once

#include "queues/algorithms/index_queue.hpp"
#include "queues/format/wake_word.hpp"
#include "tests/model/weak_memory.hpp"

namespace shmq::model::weak {

using WakeWord = queues::BasicWakeWord<Atomics, Futex>;

// Until `attempt` gives Step::done.
template <class AnyWakeWord>
void sleep_through(AnyWakeWord& wake_word, auto may_miss_wake, auto attempt) {
  using queues::Step;
  Step step = attempt();
  if (step == Step::done) return;
  wake_word.join();
  typename AnyWakeWord::Wait wait(wake_word);
  for (bool naps = false; step != Step::done; step = attempt()) {
    if (step == Step::blocked) {
      yield();
    } else if (!wait.is_armed()) {
      wait.arm();
      naps = may_miss_wake();
    } else {
      wait.sleep(naps ? 1 : -1);
      naps = naps && may_miss_wake();
    }
  }
  wake_word.leave();
  wait.finish();
}

}  // namespace shmq::model::weak
