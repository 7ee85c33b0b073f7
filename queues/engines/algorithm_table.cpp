#include "queues/engines/algorithm_table.hpp"

#include <strings.h>

#include <array>
#include <cstring>

#include "queues/algorithms/baskets.hpp"
#include "queues/algorithms/dglm.hpp"
#include "queues/algorithms/lanes.hpp"
#include "queues/algorithms/locked_array.hpp"
#include "queues/algorithms/locked_list.hpp"
#include "queues/algorithms/lockstep.hpp"
#include "queues/algorithms/ms.hpp"
#include "queues/algorithms/ncq.hpp"
#include "queues/algorithms/optimistic.hpp"
#include "queues/algorithms/packed.hpp"
#include "queues/algorithms/rcqs.hpp"
#include "queues/algorithms/scq.hpp"
#include "queues/algorithms/spsc.hpp"
#include "queues/algorithms/vyukov.hpp"
#include "queues/algorithms/wait_free.hpp"
#include "queues/engines/in_place_engine.hpp"
#include "queues/engines/indexed_engine.hpp"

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
    row<IndexedEngine<Ncq>>("ncq", "fifo", "lock-free", "mpmc", "compare-and-swap on entry and head"),
    row<IndexedEngine<Lockstep>>("lockstep", "fifo", "blocking", "mpmc", "both tickets in one word; the ends take turns"),
    row<IndexedEngine<Packed>>("packed", "fifo", "blocking", "mpmc", "both tickets in one word; a stamp in each cell"),
    row<IndexedEngine<LockedList>>("locked-list", "fifo", "blocking", "mpmc", "a linked list under one lock"),
    row<IndexedEngine<Ms>>("ms", "fifo", "lock-free", "mpmc", "Michael and Scott's linked list"),
    row<IndexedEngine<Dglm>>("dglm", "fifo", "lock-free", "mpmc", "ms, reading tail only after head has moved"),
    row<IndexedEngine<Baskets>>("baskets", "fifo", "lock-free", "mpmc", "ms, where sends that collide share a place"),
    row<IndexedEngine<Optimistic>>("optimistic", "fifo", "lock-free", "mpmc", "a doubly linked list, repaired when needed"),
    row<IndexedEngine<WaitFree>>("wait-free", "fifo", "wait-free", "mpmc", "the Turn queue: announce, then help in turn"),
    row<IndexedEngine<Rcqs>>("rcqs", "relaxed", "blocking", "mpmc", "fetch-and-add tickets without cycle numbers"),
    Algorithm{{"log", "fifo", "blocking", "mpmc", "messages of any length in a chain of blocks", 128, false}, nullptr, nullptr, nullptr},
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
