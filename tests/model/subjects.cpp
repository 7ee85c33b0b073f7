// Everything that the scheduler can run.
#include <planted/false_empty.hpp>
#include <planted/forgets_tag.hpp>
#include <planted/ignores_safe_bit.hpp>
#include <planted/ignores_wrap.hpp>
#include <planted/keeps_threshold.hpp>
#include <planted/never_helps.hpp>
#include <planted/unbarred_run.hpp>
#include <planted/unfair_turns.hpp>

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
#include "queues/algorithms/treiber_stack.hpp"
#include "queues/algorithms/vyukov.hpp"
#include "queues/algorithms/wait_free.hpp"
#include "tests/model/index_subject.hpp"
#include "tests/model/ring_subject.hpp"

namespace shmq::model {
namespace {

using namespace queues;

template <class S>
constexpr Candidate row(std::string_view name) {
  return {
      name,       {}, {}, {}, []() -> std::unique_ptr<Subject> { return std::make_unique<S>(); },
      S::kInPlace};
}

constexpr std::array kSubjects{
    row<IndexSubject<Scq>>("scq"),
    row<IndexSubject<Ncq>>("ncq"),
    row<IndexSubject<OneLock>>("lock"),
    row<IndexSubject<TwoLock>>("two-lock"),
    row<RingSubject<Vyukov>>("vyukov"),
    row<IndexSubject<Lockstep>>("lockstep"),
    row<IndexSubject<Packed>>("packed"),
    row<RingSubject<Spsc>>("spsc"),
    row<RingSubject<Lanes>>("lanes"),
    row<IndexSubject<LockedList>>("locked-list"),
    row<IndexSubject<Ms>>("ms"),
    row<IndexSubject<Dglm>>("dglm"),
    row<IndexSubject<Baskets>>("baskets"),
    row<IndexSubject<Optimistic>>("optimistic"),
    row<IndexSubject<WaitFree>>("wait-free"),
    row<IndexSubject<Rcqs>>("rcqs"),
    row<IndexSubject<TreiberStack>>("treiber-stack"),

    row<IndexSubject<keeps_threshold::Scq>>("keeps_threshold"),
    row<IndexSubject<ignores_safe_bit::Scq>>("ignores_safe_bit"),
    row<IndexSubject<ignores_wrap::Scq>>("ignores_wrap"),
    row<RingSubject<false_empty::Vyukov>>("false_empty"),
    row<RingSubject<unbarred_run::Vyukov>>("unbarred_run"),
    row<IndexSubject<forgets_tag::Ms>>("forgets_tag"),
    row<IndexSubject<never_helps::Ms>>("never_helps"),
    row<IndexSubject<unfair_turns::WaitFree>>("unfair_turns"),
};

}  // namespace

Candidate find_subject(std::string_view name) {
  for (const Candidate& subject : kSubjects) {
    if (subject.name == name) return subject;
  }
  return {name, {}, {}, {}, nullptr, false};
}

std::uint64_t step_bound(std::string_view name, IndexShape shape) {
  // Its end is read and written. A message costs four accesses at most, and a hole two.
  const std::uint64_t ring = 2 + (4 * kBatch) + (2 * 3 * std::uint64_t{shape.capacity});
  if (name == "spsc") return ring;
  if (name == "lanes") return 1 + (ring * shape.max_peers);
  return WaitFree<ScheduledAtomics>::step_bound(shape);
}

}  // namespace shmq::model
