#include "tests/model/scheduler.hpp"

#include <array>
#include <vector>

#include "tests/model/fibre.hpp"

namespace shmq::model {
namespace {

// So many steps in which no call ends are a livelock.
constexpr std::uint64_t kMostIdleSteps = 20'000;

struct Thread {
  Fibre fibre;
  Interval call;
  std::uint64_t changes_seen = 0;
  bool was_just_chosen = false;  // so its next step needs no second choice
};

struct Turn {
  unsigned thread;
  std::uint64_t start;
};

// The last is the caller of execute().
std::array<Thread, kNoThread + 1> threads;
const std::function<void(unsigned)>* thread_body = nullptr;
Strategy* chooser = nullptr;
Execution execution;
std::vector<Turn> turns;

unsigned running = kNoThread;
ThreadSet unfinished = 0;
ThreadSet waiting = 0;
ThreadSet frozen = 0;
std::uint64_t now = 0;
std::uint64_t last_progress = 0;
std::uint64_t changes = 0;

void switch_to(unsigned next) {
  if (next == running) return;
  turns.push_back({next, now});
  Thread& previous = threads[running];
  running = next;
  previous.fibre.switch_to(threads[next].fibre);
}

ThreadSet runnable() { return unfinished & ~waiting & ~frozen; }

// A frozen thread thaws when nobody else can go on, so that the history is complete.
void thaw() {
  if (frozen != 0 && (unfinished & ~frozen) != 0) execution.was_held_up = true;
  frozen = 0;
}

void give_way() {
  if (runnable() == 0) thaw();
  if (runnable() != 0) return switch_to(chooser->pick(kNoThread, runnable()));
  execution.has_ended = unfinished == 0;
  switch_to(kNoThread);
}

void run_thread() {
  (*thread_body)(running);
  end_thread();
}

}  // namespace

Execution execute(unsigned count, const std::function<void(unsigned)>& body, Strategy& strategy) {
  thread_body = &body;
  chooser = &strategy;
  execution = {};
  turns.clear();
  unfinished = only(count) - 1;
  waiting = frozen = 0;
  for (unsigned thread = 0; thread < count; ++thread) {
    threads[thread].fibre.restart(run_thread);
    threads[thread].was_just_chosen = true;
    threads[thread].changes_seen = changes;
  }
  last_progress = now;
  give_way();
  return execution;
}

std::string describe_schedule() {
  std::string text = "thread:steps";
  for (std::size_t i = 0; i + 1 < turns.size(); ++i) {
    text += ' ';
    text +=
        std::to_string(turns[i].thread) + ':' + std::to_string(turns[i + 1].start - turns[i].start);
  }
  return text;
}

unsigned running_thread() { return running; }

void end_thread() {
  unfinished &= ~only(running);
  give_way();
}

void begin_call() {
  threads[running].call = {};
  threads[running].changes_seen = changes;
}

Interval end_call() {
  last_progress = now;
  return threads[running].call;
}

void step() {
  Thread& self = threads[running];
  if (running != kNoThread && !self.was_just_chosen) {
    if (now - last_progress > kMostIdleSteps) {
      execution = {.has_ended = false, .was_held_up = frozen != 0};
      switch_to(kNoThread);
    }
    if (runnable() != only(running) && chooser->freezes()) {
      frozen = only(running);
      give_way();
    } else {
      switch_to(chooser->pick(running, runnable()));
    }
  }
  self.was_just_chosen = false;
  self.call.last = ++now;
  if (self.call.steps++ == 0) self.call.first = now;
}

void note_change() {
  ++changes;
  waiting = 0;
}

bool await_change() {
  if (running == kNoThread) return false;
  Thread& self = threads[running];
  if (self.changes_seen == changes) {
    waiting |= only(running);
    give_way();
    self.was_just_chosen = true;
  }
  self.changes_seen = changes;
  return true;
}

}  // namespace shmq::model
