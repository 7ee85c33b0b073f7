// One run of a scenario on a new queue: set up, interrupt the victim, go on without it, audit.
#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "tests/kill/scenarios.hpp"
#include "tests/kill/stage.hpp"
#include "tests/kill/tracee.hpp"
#include "tests/kill/virtual_clock.hpp"
#include "tests/support/queue_folder.hpp"

namespace shmq::test {

enum class Fate : std::uint8_t {
  killed,             // and shmq_recover() is called at once
  killed_in_traffic,  // a survivor only goes on sending and receiving, for 250 ms
  paused,             // meanwhile a survivor does the same and tries a rebuild; then it resumes
};

// A place where the victim can be interrupted.
struct Point {
  Position position;
  bool follows_change;  // of the segment, or of anything else by a system call
  queues::Gate::Word gate;
  bool is_tail_locked;
  Events events;  // of a log, since the point before
};

struct Setting {
  const shmq_algorithm_info& algorithm;
  const QueueFolder& folder;
  const Scenario& scenario;
  Level level;
  const Bystander* bystander = nullptr;
  // The peers that die first, in order, and where.
  std::vector<std::pair<const Scenario*, Position>> forerunners = {};
};

// Stands for a bug in the library, by changing the segment just after the kill.
using Sabotage = std::function<void(queues::MappedQueue&)>;

class Trial {
 public:
  explicit Trial(const Setting& setting);
  Trial(const Trial&) = delete;
  Trial& operator=(const Trial&) = delete;
  ~Trial();

  // Use one of these, once.

  // Steps through the whole act. Its points are the instructions of the library, and those of libc
  // that write to the segment.
  std::vector<Point> trace();
  // The first thing that is wrong afterwards, or nothing.
  std::string interrupt(Position position, Fate fate, const Sabotage& sabotage = {});

 private:
  void launch(const Scenario& scenario);
  void launch(const Bystander& bystander);
  void stop_bystander_with_lock();
  void let_bystander_act();
  void kill(std::size_t victim);

  const Setting& setting_;
  VirtualClock clock_;
  SharedWithChildren<Ledger> ledger_;
  std::unique_ptr<Stage> stage_;
  std::deque<Actor> actors_;
  std::deque<Tracee> victims_;
  std::optional<Actor> bystanding_actor_;
  std::optional<Tracee> bystander_;
};

}  // namespace shmq::test
