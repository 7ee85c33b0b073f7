#include "tools/commands/stress/run.hpp"

#include <unistd.h>

#include <thread>
#include <utility>

#include "bench/harness/placement.hpp"
#include "tools/stream/stop_signals.hpp"

namespace qtool::stress {
namespace {

using namespace std::chrono_literals;

constexpr auto kRoundTime = 1s;

std::uint64_t distance(std::uint64_t a, std::uint64_t b) { return a > b ? a - b : b - a; }

}  // namespace

Run::Run(const Plan& plan)
    : plan_(plan),
      // Process ids repeat among containers that share a queue folder.
      name_("stress-" + std::to_string(getpid()) + "-" + std::to_string(std::random_device()())),
      random_(plan.seed),
      ledger_(plan),
      crew_(ledger_, random_, [this](std::uint32_t seat, std::uint64_t seed) { work(seat, seed); }),
      missed_(plan.subscriptions) {
  shmq::Queue queue = shmq::Queue::create(name_, plan.options);
  try {
    if (plan.has_sole_sender || plan.has_sole_receivers) require_sole_ends();
    memory_when_new_ = queue.stats().resident_bytes;
    for (std::uint32_t index = 0; plan.options.topic && index < plan.subscriptions; ++index) {
      queue.subscribe(plan.name_of(index), plan.is_lossy(index));
    }
    room_when_new_ = plan.options.size != 0 ? measure_room(queue) : queue.capacity();
  } catch (const std::exception&) {
    shmq_remove_in(plan.options.directory.c_str(), name_.c_str());
    throw;
  }
  start_ = Clock::now();
}

Run::~Run() { shmq_remove_in(plan_.options.directory.c_str(), name_.c_str()); }

bool Run::play_round() {
  load();
  crew_.dismiss();
  audit();
  score_.time = Clock::now() - start_;
  return !is_complete() && ledger_.all_faults() == 0 && stop_signal() == 0;
}

// So that a queue without them is refused once, and does not pass for a crash of every worker.
void Run::require_sole_ends() const {
  shmq::Options options = plan_.options;
  options.sole_sender = true;
  shmq::Queue::open(name_, options);
}

shmq::Queue Run::attach(std::uint32_t seat) const {
  shmq::Options options = plan_.options;
  options.sole_sender = plan_.has_sole_sender && seat < plan_.producers;
  options.sole_receiver = plan_.has_sole_receivers && seat >= plan_.producers;
  if (options.topic && seat >= plan_.producers) {
    options.subscription = plan_.name_of(plan_.subscription_of(seat));
  }
  for (;;) {
    try {
      return shmq::Queue::open(name_, options);
    } catch (const shmq::Error& error) {
      // The dead keep their records for as long as a peer that is stopped, or starved of CPU time,
      // delays the recovery.
      if (error.status() != SHMQ_TOO_MANY_PEERS) throw;
    }
  }
}

void Run::work(std::uint32_t seat, std::uint64_t seed) {
  Random random(seed);
  const std::vector<int>& cpus = seat < plan_.producers ? plan_.producer_cpus : plan_.consumer_cpus;
  if (!cpus.empty()) shmq::bench::run_on(cpus);
  shmq::Queue queue = attach(seat);
  ledger_.seats()[seat].is_attached = true;
  const auto goes_on = [&] {
    meet_doom(ledger_.seats()[seat], random);
    return !ledger_.is_round_over();
  };
  if (seat < plan_.producers) {
    Producer producer(queue, plan_, ledger_, seat, random);
    while (goes_on()) producer.take_turn();
  } else {
    Consumer consumer(queue, plan_, ledger_, seat, random, plan_.kills != 0);
    while (goes_on()) {
      consumer.take_turn(kWorkerTimeout);
      if (plan_.options.topic && random() % 2048 == 0) visit_topic(name_, plan_, ledger_, random);
      if (ledger_.seats()[seat].is_doomed && random() % 2 == 0) consumer.die_in_visit();
    }
  }
}

void Run::load() {
  const Clock::time_point end = Clock::now() + kRoundTime;
  const std::uint64_t blows_at_start = score_.kills + score_.stops;
  std::uint64_t acked_before = acked();
  std::chrono::microseconds idle{0};
  while (!ledger_.is_round_over() && stop_signal() == 0 && ledger_.all_faults() == 0) {
    crew_.tend();
    const std::chrono::microseconds nap(random_() % 1000);
    std::this_thread::sleep_for(nap);
    score_.time = Clock::now() - start_;
    // A blow counts only under load, so each waits for messages to move.
    if (const std::uint64_t now = acked(); std::exchange(acked_before, now) == now) {
      idle += nap;
      if (idle > kHangTime) ledger_.add(Fault::hung);
      continue;
    }
    idle = {};
    // On a starved machine, starting the workers may take all of a round's time.
    const bool owes_a_blow =
        score_.kills + score_.stops == blows_at_start &&
        (is_due(score_.kills, plan_.kills) || is_due(score_.stops, plan_.stops));
    if (is_complete() || (Clock::now() > end && !owes_a_blow)) return;
    // Some come in quick succession, so that one may meet the recovery from another.
    do {
      if (is_due(score_.kills, plan_.kills) && crew_.kill_one()) ++score_.kills;
      if (is_due(score_.stops, plan_.stops) && crew_.stop_one()) ++score_.stops;
      crew_.tend();
    } while (random_() % 2 == 0);
  }
}

void Run::audit() {
  shmq::Queue queue = shmq::Queue::open(name_, plan_.options);
  queue.recover();
  settle(queue);

  const shmq_queue_stats stats = queue.stats();
  score_.recoveries = stats.recoveries;
  score_.redelivered = 0;
  score_.kills_in_visits = 0;
  for (const Ledger::Seat& seat : ledger_.seats()) {
    score_.redelivered += seat.redelivered;
    score_.kills_in_visits += seat.deaths_in_visits;
  }
  ledger_.add(Fault::miscounted, distance(stats.sent, stats.acked));
  ledger_.add(Fault::leaked, stats.dead_peers);
  ledger_.add(Fault::leaked, stats.subscriptions - (stats.topic ? plan_.subscriptions : 0));
  if (stats.grow && !stats.topic) audit_memory(queue);
  audit_room(queue);
}

void Run::settle(shmq::Queue& queue) {
  // The limit is for a queue that repeats itself for ever.
  const std::uint64_t most_turns = 1000 + (2 * queue.capacity() * plan_.options.max_peers);
  std::vector<std::uint64_t> missed(plan_.subscriptions);
  for (std::uint32_t index = 0; index < missed.size(); ++index) {
    shmq::Queue own = attach(plan_.producers + index);
    Consumer last(own, plan_, ledger_, plan_.producers + index, random_, false);
    for (std::uint64_t turns = 0; turns < most_turns && last.take_turn(0);) ++turns;
    missed[index] = own.missed() - std::exchange(missed_[index], own.missed());
    score_.missed += missed[index];
  }
  const std::uint64_t sent = queue.stats().sent;
  score_.messages += ledger_.settle_round(sent - std::exchange(sent_, sent), missed);
}

void Run::audit_memory(shmq::Queue& queue) {
  constexpr std::uint64_t kMostKept = 32 << 20;
  if (queue.stats().resident_bytes > memory_when_new_ + kMostKept) ledger_.add(Fault::leaked);
}

void Run::audit_room(shmq::Queue& queue) {
  shmq_audit slots{};
  const shmq_status checked = shmq_check(queue.handle(), &slots);
  if (slots.misplaced == 0) shmq::require_ok(checked);
  ledger_.add(Fault::leaked,
              std::max(slots.slots - slots.free, distance(measure_room(queue), room_when_new_)));
}

// How many messages the empty queue takes.
std::uint64_t Run::measure_room(shmq::Queue& queue) {
  std::uint64_t fitted = 0;
  if (plan_.options.size == 0) {
    while (fitted <= queue.capacity() && queue.try_send("") == shmq::Status::ok) ++fitted;
    for (auto left = fitted; left > 0; --left)
      ledger_.add(Fault::lost, queue.try_receive() ? 0 : 1);
    return fitted;
  }
  // Two of the longest take all the room. A growing queue may have no memory for them.
  constexpr std::size_t kLongestToGrowFor = 4 << 20;
  const std::size_t length =
      std::min(queue.max_message(), plan_.options.grow ? kLongestToGrowFor : SIZE_MAX);
  const auto first = queue.try_reserve(length);
  const auto second = queue.try_reserve(length);
  return (first ? 1U : 0U) + (second ? 1U : 0U);
}

bool Run::is_due(std::uint64_t made, std::uint64_t planned) const {
  const auto share =
      static_cast<double>(made) / static_cast<double>(std::max<std::uint64_t>(planned, 1));
  return made < planned && score_.time >= plan_.duration * share;
}

bool Run::is_complete() const {
  return score_.time >= plan_.duration && score_.kills == plan_.kills &&
         score_.stops == plan_.stops;
}

std::uint64_t Run::acked() const {
  std::uint64_t sum = 0;
  for (const Ledger::Seat& seat : ledger_.seats()) sum += seat.acked;
  return sum;
}

}  // namespace qtool::stress
