#include "queues/engines/engine.hpp"

#include <algorithm>

namespace shmq::queues {

// Relaxed throughout: the gate's kPlanned flag, which is seq_cst, carries the plan.

std::vector<std::uint32_t> Plan::load() const {
  std::vector<std::uint32_t> order(
      std::min<std::uint64_t>(control_.plan_length.load(relaxed), slots_.size()));
  for (std::size_t i = 0; i < order.size(); ++i) order[i] = slots_[i].load(relaxed);
  return order;
}

void Plan::save(std::span<const std::uint32_t> order) {
  for (std::size_t i = 0; i < order.size(); ++i) slots_[i].store(order[i], relaxed);
  control_.plan_length.store(order.size(), relaxed);
  control_.gate.set(Gate::kPlanned);
}

}  // namespace shmq::queues
