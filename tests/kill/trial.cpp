#include "tests/kill/trial.hpp"

#include <unistd.h>

#include <cstring>
#include <stdexcept>
#include <unordered_map>
#include <utility>

#include "tests/kill/capacity_stage.hpp"
#include "tests/kill/sized_stage.hpp"

namespace shmq::test {
namespace {

std::unique_ptr<Stage> make_stage(const Setting& setting, Ledger& ledger) {
  const Scenario& scenario = setting.scenario;
  if (scenario.scene != nullptr) return std::make_unique<SizedStage>(ledger, *scenario.scene);
  return std::make_unique<CapacityStage>(ledger, setting.algorithm, scenario, setting.level);
}

// A lease can outlast waitpid(): if ps is reading the victim's memory just then, it is ps that
// frees the mapping. The simulated clock would not wait for that.
void await_lapse(queues::MappedQueue& queue, std::size_t leases_left) {
  constexpr int kMostWaits = 5000;
  const int fd = queue.segment().descriptor();
  for (int waits = 0; waits < kMostWaits; ++waits, usleep(1000)) {
    std::size_t held = 0;
    for (shm::LeaseId id = queue.control().last_lease.load(); id != 0; --id) {
      held += shm::is_held(fd, id) ? 1U : 0U;
    }
    if (held <= leases_left) return;
  }
}

}  // namespace

Trial::Trial(const Setting& setting) : setting_(setting), stage_(make_stage(setting, *ledger_)) {
  if (setting.scenario.start != Scenario::Start::no_queue) stage_->set_up();
  if (setting.bystander != nullptr) launch(*setting.bystander);
  // All attach before any dies, because attaching would repair.
  for (const auto& [scenario, position] : setting.forerunners) launch(*scenario);
  launch(setting.scenario);
  for (std::size_t i = 0; i < setting.forerunners.size(); ++i) {
    if (!victims_[i].run_to(setting.forerunners[i].second)) {
      throw std::runtime_error("a forerunner took another path");
    }
    kill(i);
  }
  if (bystander_ && setting.bystander->stops_with_lock) stop_bystander_with_lock();
}

Trial::~Trial() { unlink(setting_.folder.segment(kQueueName).c_str()); }

void Trial::launch(const Scenario& scenario) {
  shmq_options options = stage_->options();
  options.sole_sender = scenario.is_sole_sender;
  options.sole_receiver = scenario.is_sole_receiver;
  Actor& actor = actors_.emplace_back(*ledger_, options, scenario.subscription);
  victims_.emplace_back(
      [&] {
        if (scenario.start == Scenario::Start::attached) actor.open();
        if (scenario.prelude != nullptr) scenario.prelude(actor);
      },
      [&] { scenario.act(actor); });
}

void Trial::launch(const Bystander& bystander) {
  shmq_options options = stage_->options();
  options.sole_sender = bystander.is_sole_sender;
  Actor& actor = bystanding_actor_.emplace(*ledger_, options);
  bystander_.emplace(
      [&] {
        actor.open();
        if (bystander.prelude != nullptr) bystander.prelude(actor);
      },
      [&] { bystander.act(actor); });
}

void Trial::stop_bystander_with_lock() {
  victims_.back().run_to_mark();
  while (!stage_->mapped()->log()->subscriptions[0].lock.holder()) {
    if (!bystander_->step()) throw std::runtime_error("the bystander never takes the lock");
  }
  ledger_->is_in_call = false;
}

void Trial::let_bystander_act() {
  if (!bystander_) return;
  bystander_->finish();
  bystander_.reset();
}

void Trial::kill(std::size_t victim) {
  victims_[victim].kill();
  // Each survivor, each later victim and the bystander may have a lease.
  const std::size_t others = victims_.size() - victim - (bystander_ ? 0 : 1);
  if (auto* mapped = stage_->mapped()) await_lapse(*mapped, stage_->survivors() + others);
  actors_[victim].note_death();
}

std::vector<Point> Trial::trace() {
  constexpr std::size_t kMostSteps = 1'000'000;
  Tracee& victim = victims_.back();
  queues::MappedQueue* mapped = stage_->mapped();
  const queues::log::Log* log = mapped != nullptr ? mapped->log() : nullptr;
  const auto segment = mapped != nullptr ? mapped->segment().memory() : std::span<std::byte>();
  std::vector<std::byte> before(segment.begin(), segment.end());
  std::unordered_map<std::uint64_t, std::uint32_t> visits{{victim.address(), 1}};
  std::vector<Point> points;
  bool is_new_state = true;
  std::optional<Snapshot> snapshot;
  if (log != nullptr) snapshot.emplace(*log);
  for (std::size_t steps = 0; victim.step(); ++steps) {
    if (steps == kMostSteps) throw std::runtime_error("the victim does not finish");
    const std::uint32_t visit = visits[victim.address()] += victim.is_midway() ? 0 : 1;
    const bool has_written =
        mapped != nullptr && std::memcmp(before.data(), segment.data(), before.size()) != 0;
    if (has_written) std::memcpy(before.data(), segment.data(), before.size());
    // Between calls, the ledger changes.
    is_new_state = is_new_state || has_written || victim.made_system_call() || !ledger_->is_in_call;
    if (!ledger_->is_in_call || !(victim.is_in_own_code() || has_written)) continue;
    Events events = 0;
    if (snapshot && has_written) {
      const Snapshot earlier = std::exchange(*snapshot, Snapshot(*log));
      events = snapshot->since(earlier);
    }
    points.push_back({{victim.address(), visit, victim.is_midway()},
                      is_new_state,
                      mapped != nullptr ? mapped->control().gate.read() : 0,
                      log != nullptr && log->tail.lock.holder(),
                      events});
    is_new_state = false;
  }
  return points;
}

std::string Trial::interrupt(Position position, Fate fate, const Sabotage& sabotage) {
  if (!victims_.back().run_to(position)) return "the victim took another path";
  queues::MappedQueue* mapped = stage_->mapped();
  Actor& survivor = stage_->survivor();
  if (fate == Fate::paused) {
    if (mapped == nullptr) survivor.create();
    stage_->make_traffic(setting_.scenario.holds_up_nobody);
    let_bystander_act();
    if (mapped != nullptr) mapped->control().gate.set(queues::Gate::kRebuildWanted);
    stage_->make_traffic(setting_.scenario.holds_up_nobody);
    victims_.back().finish();
  }
  kill(victims_.size() - 1);
  if (sabotage && mapped != nullptr) sabotage(*mapped);
  if (survivor.handle() == nullptr) survivor.create();
  if (fate == Fate::killed_in_traffic) {
    stage_->make_traffic();
    if (bystander_) {
      let_bystander_act();
      stage_->make_traffic();
    }
  } else {
    let_bystander_act();
    survivor.recover();
  }
  ledger_->end_runs();
  // A dead peer's uncounted send cancels out an ack that has given up on a paused keeper.
  stage_->audit(fate != Fate::paused || setting_.forerunners.empty());
  if (mapped == nullptr && setting_.folder.files().size() != 1) ledger_->fault("leaked", "a file");
  return std::string(ledger_->first_fault());
}

}  // namespace shmq::test
