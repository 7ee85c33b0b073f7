#include "queues/algorithm_table.hpp"

#include <strings.h>

#include <array>
#include <cstring>

#include "queues/algorithms/lanes.hpp"
#include "queues/algorithms/locked_array.hpp"
#include "queues/algorithms/scq.hpp"
#include "queues/algorithms/spsc.hpp"
#include "queues/algorithms/vyukov.hpp"
#include "queues/in_place_engine.hpp"
#include "queues/indexed_engine.hpp"

namespace shmq::queues {
namespace {

template <class E>
constexpr Algorithm row(const char* name, const char* order, const char* progress,
                        const char* topology, const char* summary, std::uint32_t max_peers = 128) {
  return {
      .info = {name, order, progress, topology, summary, max_peers, E::kInPlace},
      .slot_count = E::slot_count,
      .bytes = E::bytes,
      .make_engine = [](const EngineView& view) -> std::unique_ptr<Engine> {
        return std::make_unique<E>(view);
      },
  };
}

// clang-format off
constexpr std::array kAlgorithms{
    row<IndexedEngine<Scq>>("scq", "fifo", "lock-free", "mpmc", "fetch-and-add tickets; a slow peer holds up nobody"),
    row<InPlaceEngine<Vyukov>>("vyukov", "fifo", "blocking", "mpmc", "a sequence number in each cell"),
    row<InPlaceEngine<Spsc>>("spsc", "fifo", "wait-free", "spsc", "one sender, one receiver, loads and stores only"),
    row<InPlaceEngine<Lanes>>("lanes", "fifo-per-producer", "wait-free", "mpsc", "a ring for each sender, polled in turn", 8),
    row<IndexedEngine<OneLock>>("lock", "fifo", "blocking", "mpmc", "an array under one lock"),
    row<IndexedEngine<TwoLock>>("two-lock", "fifo", "blocking", "mpmc", "an array with a lock for each end"),
};
// clang-format on

}  // namespace

std::span<const Algorithm> algorithms() { return kAlgorithms; }

const Algorithm* find_algorithm(std::string_view name) {
  for (const Algorithm& algorithm : kAlgorithms) {
    if (name.size() == std::strlen(algorithm.info.name) &&
        strncasecmp(name.data(), algorithm.info.name, name.size()) == 0) {
      return &algorithm;
    }
  }
  return nullptr;
}

}  // namespace shmq::queues
