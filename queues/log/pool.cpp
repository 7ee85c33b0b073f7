#include "queues/log/pool.hpp"

#include "queues/log/residency.hpp"

namespace shmq::queues::log {

// The run starts before `to`.
std::optional<Pool::Run> Pool::first_fit(Request request, std::uint32_t from,
                                         std::uint32_t to) const {
  while ((from = log_.used.find(from, to, false)) < to) {
    const std::uint32_t end =
        log_.used.find(from, std::min(from + request.most_units, log_.layout.units), true);
    if (end - from >= request.least_units) return Run{from, end};
    from = end;
  }
  return {};
}

std::optional<Pool::Run> Pool::choose(Request request, Reach reach) const {
  const Layout& layout = log_.layout;
  std::uint32_t window = layout.units;
  std::uint32_t long_block = layout.units / 4;
  if (layout.shape.grows) {
    const std::uint32_t least = (layout.kept_chunks + 5) / 6 * layout.chunk_units;
    window = std::min(std::max(least, 2 * log_.tail.used_units.get()), layout.units);
    long_block = std::min(long_block, layout.chunk_units);
  }
  // Long blocks are packed from the start, where they leave the most room for each other.
  const std::uint32_t cursor =
      request.least_units >= long_block ? 0 : std::min(log_.tail.cursor.get(), window);
  if (const auto run = first_fit(request, cursor, window)) return run;
  if (const auto run = first_fit(request, 0, cursor)) return run;
  return reach == Reach::near ? std::nullopt : first_fit(request, window, layout.units);
}

bool Pool::give_memory(Request request, Run run) const {
  if (!log_.layout.shape.grows) return true;
  const Residency residency(log_);
  if (!request.is_loan) return residency.take_with_holds(run.begin, run.end);
  return residency.take_with_holds(run.begin, run.begin + log_.layout.units_for(1)) &&
         residency.take_with_holds(run.end - 1, run.end);
}

BlockId Pool::claim(Request request, Reach reach) const {
  const Layout& layout = log_.layout;
  Tail& tail = log_.tail;
  const std::uint32_t left =
      layout.budget_units - std::min(tail.used_units.get(), layout.budget_units);
  if (left < request.least_units) return kNoBlock;
  request.most_units = std::min(request.most_units, left);

  std::optional<Run> run = choose(request, reach);
  if (!run) return kNoBlock;
  if (!give_memory(request, *run)) {
    // The system has no more, but the lowest room is the likeliest to have memory already.
    request.most_units = request.least_units;
    run = first_fit(request, 0, layout.units);
    if (!run || !give_memory(request, *run)) return kNoBlock;
  }

  const BlockId id = run->begin + 1;
  log_.used.fill(run->begin, run->end, true);
  tail.used_units.add(run->end - run->begin);
  if (!request.is_brief) tail.cursor.set(run->end);
  Block& block = log_.block(id);
  block.kind.set(Block::Kind::abandoned);
  block.units.set(run->end - run->begin);
  for (std::uint32_t index = 0; index < layout.subscription_count; ++index) {
    log_.note(id, index).returned.set(0);
    log_.note(id, index).holder.set(0);
  }
  // From here on a rebuild sees the block.
  log_.starts.fill(run->begin, run->begin + 1, true);
  return id;
}

void Pool::release(Run run) const {
  log_.used.fill(run.begin, run.end, false);
  log_.tail.used_units.subtract(run.end - run.begin);
}

void Pool::shorten(BlockId id, Position end) const {
  const Position first = log_.first_position(id);
  const Run spare{id - 1 + log_.layout.units_for(std::max(end, first) - first), log_.end_unit(id)};
  if (spare.begin >= spare.end) return;
  log_.block(id).units.set(spare.begin - (id - 1));
  release(spare);
  if (log_.tail.cursor.get() == spare.end) log_.tail.cursor.set(spare.begin);
}

void Pool::free(BlockId id) const {
  log_.starts.fill(id - 1, id, false);
  release({id - 1, log_.end_unit(id)});
}

}  // namespace shmq::queues::log
