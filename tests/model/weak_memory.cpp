#include "tests/model/weak_memory.hpp"

#include <array>
#include <optional>
#include <relacy/relacy.hpp>

namespace shmq::model::weak {
namespace {

// Starts as zero, and all threads know it.
using Word = rl::generic_atomic<Bits, true>;

struct Suite;
Suite* suite = nullptr;
Program* program = nullptr;
Weakening weakening;

struct Suite : rl::test_suite<Suite, kThreads> {
  void before() {
    suite = this;
    program->set_up();
  }
  static void thread(unsigned index) { program->run(index); }

  // Relacy's atomics are large objects, so each shared word gets one when it is first touched.
  Word& word_at(const void* address) {
    std::size_t place = 0;
    while (place < used && addresses[place] != address) ++place;
    if (place == used) {
      addresses.at(used++) = address;
      words[place].emplace();
    }
    return *words[place];
  }

  static constexpr std::size_t kMostWords = 40;
  std::size_t used = 0;
  std::array<const void*, kMostWords> addresses;
  std::array<std::optional<Word>, kMostWords> words;
  std::array<rl::var<std::uint32_t>, kPayloads> payloads;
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

void write_payload(std::uint32_t slot, std::uint32_t value) {
  suite->payloads.at(slot)(RL_INFO) = value;
}
std::uint32_t read_payload(std::uint32_t slot) { return suite->payloads.at(slot)(RL_INFO); }

Bits load(const void* word, std::memory_order order) {
  return suite->word_at(word).load(translate(order, rl::mo_acquire), RL_INFO);
}
void store(const void* word, Bits value, std::memory_order order) {
  suite->word_at(word).store(value, translate(order, rl::mo_release), RL_INFO);
}
bool compare_exchange(const void* word, Bits& expected, Bits desired, std::memory_order order) {
  return suite->word_at(word).compare_exchange_strong(expected, desired, translate(order), RL_INFO);
}
Bits fetch_add(const void* word, Bits value, std::memory_order order) {
  return suite->word_at(word).fetch_add(value, translate(order), RL_INFO);
}
Bits fetch_or(const void* word, Bits bits, std::memory_order order) {
  return suite->word_at(word).fetch_or(bits, translate(order), RL_INFO);
}

// As in futex(2), the comparison and the sleep are one step. It is given no fence.
bool Futex::wait(const std::uint32_t* word, std::uint32_t expected, std::int64_t timeout) {
  rl::ctx().sched();
  Word& futex = suite->word_at(word);
  if (futex.debug_value() == widen(expected)) futex.wait(rl::ctx(), timeout >= 0, false, RL_INFO);
  return true;
}

void Futex::wake(const std::uint32_t* word, int sleepers) {
  rl::ctx().sched();
  suite->word_at(word).wake(rl::ctx(), sleepers, RL_INFO);
}

}  // namespace shmq::model::weak
