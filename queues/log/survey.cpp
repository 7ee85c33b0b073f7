#include "queues/log/survey.hpp"

#include <utility>

namespace shmq::queues::log {

Survey Survey::of(const Log& log) {
  const Layout& layout = log.layout;
  const Sequence oldest = log.chain.oldest_sequence.get();
  Survey survey;
  std::vector<std::pair<Sequence, BlockId>> sent;
  for (std::uint32_t unit = log.starts.find(0, layout.units, true); unit < layout.units;) {
    const BlockId id = unit + 1;
    const std::uint32_t next = log.starts.find(unit + 1, layout.units, true);
    const std::uint32_t room = next - std::exchange(unit, next);
    if (layout.shape.grows && log.chunks[(id - 1) / layout.chunk_units].get() == ChunkState::hole) {
      survey.damaged.push_back(id);
      continue;
    }
    const Block& block = log.block(id);
    const Block::Kind kind = block.kind.get();
    const std::uint32_t units = block.units.get();
    const Sequence first = block.first_sequence.get();
    const bool fits = units <= room && units >= layout.units_for(layout.least_stride);
    if (fits && kind == Block::Kind::loan) {
      survey.loans.push_back(id);
    } else if (fits && kind == Block::Kind::spare) {
      survey.spares.push_back(id);
    } else if (fits && kind == Block::Kind::abandoned) {
      survey.abandoned.push_back(id);
    } else if (fits && (kind == Block::Kind::shared || kind == Block::Kind::single) &&
               first >= kFirstSequence && first < kSequenceLimit / 2) {
      sent.emplace_back(first, id);
      survey.dropped += first < oldest ? 1 : 0;
    } else {
      survey.damaged.push_back(id);
    }
  }
  std::sort(sent.begin(), sent.end());
  survey.sent.reserve(sent.size());
  for (const auto& [first, id] : sent) survey.sent.push_back(id);
  return survey;
}

}  // namespace shmq::queues::log
