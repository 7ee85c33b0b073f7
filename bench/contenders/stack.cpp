// The Treiber stack that the list queues use as their free list, with and without elimination.
// The library has no call for it, so this is the one place where the harness includes its insides.
#include <numeric>

#include "bench/contenders/contenders.hpp"
#include "bench/harness/crew.hpp"
#include "queues/algorithms/treiber_stack.hpp"

namespace shmq::bench {
namespace {

using queues::Elimination;
using queues::Step;
using Stack = queues::TreiberStack<queues::HardwareAtomics>;

struct EndlessBudget {
  static bool retry() { return true; }
  static bool wait() { return true; }
  static bool is_glance() { return false; }
  static void ask_for_rebuild() {}
};

void push(Stack& stack, std::uint32_t item) {
  EndlessBudget budget;
  if (stack.push(item, budget) != Step::done) reject(make_tag(0, item), "was refused");
}

// Pops and pushes at random, as a pool's users do, and then gives back what it holds.
void churn(Stack& stack, Worker& worker) {
  EndlessBudget budget;
  Dice dice(worker.index());
  std::vector<std::uint32_t> held;
  held.reserve(worker.spec().capacity);
  const std::uint64_t share = worker.share_of(worker.index());
  for (std::uint64_t done = 0; done < share; worker.report(++done)) {
    if (held.empty() || dice.roll(2) == 0) {
      if (std::uint32_t item = 0; stack.pop(item, budget) == Step::done) held.push_back(item);
    } else {
      push(stack, held.back());
      held.pop_back();
    }
  }
  worker.stop_clock();
  for (const std::uint32_t item : held) push(stack, item);
}

void require_each_once(const Stack& stack, std::uint64_t capacity) {
  std::vector<std::uint32_t> items;
  stack.walk(items);
  Checklist checklist({capacity});
  for (const std::uint32_t item : items) checklist.tick(make_tag(0, item));
  checklist.require_complete();
}

template <Elimination kElimination>
Sample run_stack(const Case& spec) {
  const queues::IndexShape shape{static_cast<std::uint32_t>(spec.capacity), spec.workers};
  const SharedMemory memory(Stack::bytes(shape));
  std::vector<std::uint32_t> items(spec.capacity);
  std::iota(items.begin(), items.end(), 0);
  Stack(memory.as<std::byte>(), shape, 0).reset(items, 0);
  const Outcome outcome = run_crew(spec, [&](Worker& worker) {
    Stack stack(memory.as<std::byte>(), shape, worker.index(), kElimination);
    while (worker.next_pass()) {
      churn(stack, worker);
      worker.meet();
      if (worker.index() == 0) require_each_once(stack, spec.capacity);
    }
  });
  return outcome.with_costs({{&metric::kOperationRate, outcome.rate()}}, metric::kCpuPerOperation);
}

}  // namespace

std::vector<Contender> stack_contenders() {
  return {{.name = "treiber", .run = run_stack<Elimination::off>, .is_stack = true},
          {.name = "treiber-elimination", .run = run_stack<Elimination::on>, .is_stack = true}};
}

}  // namespace shmq::bench
