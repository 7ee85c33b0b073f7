#include "tests/model/weak_memory.hpp"

#include <array>
#include <memory>
#include <optional>
#include <relacy/relacy.hpp>

#undef delete

namespace shmq::model::weak {
namespace {

// Relacy replaces both operators, but inline. Other files must not get its `new` alone.
[[gnu::used]] void (*const kDelete)(void*) = ::operator delete;

// Starts as zero, and all threads know it.
using Word = rl::generic_atomic<Bits, true>;

// Relacy's variables are large objects, so each is made when it is first touched.
template <class Variable>
class Variables {
 public:
  Variable& at(std::uintptr_t key) {
    std::size_t place = key % kMost;
    while (made_[place] && keys_[place] != key) place = (place + 1) % kMost;
    if (!made_[place]) {
      used_.at(count_++) = place;
      keys_[place] = key;
      made_[place].emplace();
    }
    return *made_[place];
  }
  void clear() {
    while (count_ > 0) made_[used_[--count_]].reset();
  }

 private:
  static constexpr std::size_t kMost = 1021;
  std::array<std::uintptr_t, kMost> keys_{};
  std::array<std::optional<Variable>, kMost> made_;
  std::array<std::size_t, kMost - 1> used_{};
  std::size_t count_ = 0;
};

Program* program = nullptr;
Weakening weakening;

// Storage for those of one run. It is never destroyed, since a run that fails is not unwound.
struct Memory {
  Variables<Word> words;
  Variables<rl::var<std::uint32_t>> payloads;
};
alignas(Memory) std::array<std::byte, sizeof(Memory)> storage;
Memory* memory = nullptr;

Word& word_at(const void* address) {
  return memory->words.at(reinterpret_cast<std::uintptr_t>(address));
}

struct Suite : rl::test_suite<Suite, kThreads> {
  static void before() {
    if (!is_clear) memory = std::construct_at(reinterpret_cast<Memory*>(storage.data()));
    is_clear = false;
    program->set_up();
  }
  static void thread(unsigned index) { program->run(index); }
  static void after() {
    program->finish();
    memory->words.clear();
    memory->payloads.clear();
    is_clear = true;
  }

  static inline bool is_clear = false;
};

rl::memory_order translate(std::memory_order order) {
  switch (order == weakening.from ? weakening.to : order) {
    case std::memory_order::relaxed:
      return rl::mo_relaxed;
    case std::memory_order::consume:
    case std::memory_order::acquire:
      return rl::mo_acquire;
    case std::memory_order::release:
      return rl::mo_release;
    case std::memory_order::acq_rel:
      return rl::mo_acq_rel;
    case std::memory_order::seq_cst:
      break;
  }
  return rl::mo_seq_cst;
}

// A load or a store has only one half of acq_rel.
rl::memory_order translate(std::memory_order order, rl::memory_order half) {
  return translate(order) == rl::mo_acq_rel ? half : translate(order);
}

}  // namespace

std::string simulate(Program& chosen, std::uint64_t schedules, Weakening planted) {
  program = &chosen;
  weakening = planted;
  rl::ostringstream report;
  rl::ostringstream progress;
  rl::test_params parameters;
  parameters.iteration_count = schedules;
  parameters.execution_depth_limit = 20'000;
  parameters.output_stream = &report;
  parameters.progress_stream = &progress;
  if (rl::simulate<Suite>(parameters)) return {};
  const rl::string text = report.str();
  return {text.begin(), text.end()};
}

void require(bool condition, const char* claim) {
  if (!condition) rl::ctx().fail_test(claim, rl::test_result_user_assert_failed, RL_INFO);
}

void yield() { rl::yield(1, RL_INFO); }
void fence() { rl::atomic_thread_fence(rl::mo_seq_cst, RL_INFO); }
// It fences the threads in turn, so the first sees the stores of the last only in a second round.
void drain_stores() {
  rl::systemwide_fence(RL_INFO);
  rl::systemwide_fence(RL_INFO);
}

void write_payload(std::uint32_t slot, std::uint32_t value) {
  memory->payloads.at(slot)(RL_INFO) = value;
}
std::uint32_t read_payload(std::uint32_t slot) { return memory->payloads.at(slot)(RL_INFO); }

Bits load(const void* word, std::memory_order order) {
  return word_at(word).load(translate(order, rl::mo_acquire), RL_INFO);
}
void store(const void* word, Bits value, std::memory_order order) {
  word_at(word).store(value, translate(order, rl::mo_release), RL_INFO);
}
bool compare_exchange(const void* word, Bits& expected, Bits desired, std::memory_order order) {
  return word_at(word).compare_exchange_strong(expected, desired, translate(order), RL_INFO);
}
Bits fetch_add(const void* word, Bits value, std::memory_order order) {
  return word_at(word).fetch_add(value, translate(order), RL_INFO);
}
Bits fetch_or(const void* word, Bits bits, std::memory_order order) {
  return word_at(word).fetch_or(bits, translate(order), RL_INFO);
}
Bits fetch_and(const void* word, Bits bits, std::memory_order order) {
  return word_at(word).fetch_and(bits, translate(order), RL_INFO);
}

// As in futex(2), the comparison and the sleep are one step. It is given no fence.
bool Futex::wait(const std::uint32_t* word, std::uint32_t expected, std::int64_t timeout) {
  rl::ctx().sched();
  Word& futex = word_at(word);
  if (futex.debug_value() == widen(expected)) futex.wait(rl::ctx(), timeout >= 0, false, RL_INFO);
  return true;
}

void Futex::wake(const std::uint32_t* word, int sleepers) {
  rl::ctx().sched();
  word_at(word).wake(rl::ctx(), sleepers, RL_INFO);
}

}  // namespace shmq::model::weak
