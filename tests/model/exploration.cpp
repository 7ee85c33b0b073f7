#include "tests/model/exploration.hpp"

#include <vector>

namespace shmq::model {
namespace {

// All ones, so it comes just before the wrap of a counter or a tag of any width.
constexpr std::uint64_t kLastTicket = UINT64_MAX;

struct Scenario {
  Setup setup;
  std::vector<std::string> scripts;  // subject.hpp has the letters
  bool is_long = false;              // so it gets one preemption fewer
};

Scenario scenario(std::uint32_t capacity, std::uint32_t messages, std::uint64_t first_ticket,
                  std::vector<std::string> scripts) {
  const auto peers = static_cast<std::uint32_t>(scripts.size());
  return {{{capacity, peers}, messages, first_ticket}, std::move(scripts)};
}

// Where there is one receiver it is thread 0, and spsc's sender is thread 1.
std::vector<Scenario> short_scenarios(const Candidate& candidate) {
  std::vector<Scenario> all{
      scenario(1, 0, 0, {"rrr", "sss"}),
      scenario(2, 0, kLastTicket - 1, {"rRr", "sSs"}),
  };
  if (candidate.in_place) {
    all.push_back(scenario(2, 0, kLastTicket, {"rhrar", "llxcslxs"}));
    all.push_back(scenario(4, 0, kLastTicket - 2, {"HaRar", "SlxSs"}));
  }
  if (candidate.in_place) all.push_back(scenario(1, 0, kLastTicket - 2, {"rr", "lxlxlxlxlxs"}));
  if (candidate.topology == "spsc") return all;
  all.push_back(scenario(2, 0, kLastTicket, {"rr", "s", "s"}));
  if (candidate.in_place) all.push_back(scenario(2, 1, kLastTicket, {"Hra", "lxs", "S"}));
  if (candidate.topology == "mpsc") return all;
  all.push_back(scenario(2, 1, kLastTicket, {"srs", "rsr"}));
  all.push_back(scenario(2, 1, 0, {"r", "r", "sr"}));
  all.push_back(scenario(4, 2, kLastTicket - 2, {"R", "r", "S"}));
  // Room for a pop to sleep through a whole cycle of scq's ring.
  all.push_back(scenario(2, 1, kLastTicket - 2, {"r", "srsrsrsrsrsrsrs", "r"}));
  all.back().is_long = true;
  if (candidate.in_place) {
    all.push_back(scenario(1, 0, kLastTicket, {"sr", "lxr", "sh"}));
    all.push_back(scenario(2, 0, 0, {"SH", "lxlxs", "rr"}));
  }
  return all;
}

std::string random_script(const Candidate& candidate, unsigned thread, unsigned calls, Dice& dice) {
  const std::string sends = !candidate.in_place  ? "sssS"
                            : dice.below(4) == 0 ? "sllxxxxx"
                                                 : "sssSllcx";
  const std::string receives = candidate.in_place ? "rrRhHaaa" : "rrrR";
  const unsigned role = candidate.topology == "mpmc" ? dice.below(4) : std::min(thread, 1U);
  const std::string letters = role == 0 ? receives : role == 1 ? sends : sends + receives;
  std::string script;
  while (script.size() < calls) script += letters[dice.below(letters.size())];
  return script;
}

Scenario random_scenario(const Candidate& candidate, Dice& dice) {
  const std::uint32_t capacity = 1U << dice.below(3);
  const std::uint32_t messages = dice.below(capacity + 1);
  constexpr std::array<std::uint64_t, 3> kWraps{16, std::uint64_t{1} << 63, 0};
  const std::uint64_t wrap = kWraps[dice.below(kWraps.size())];
  std::vector<std::string> scripts(candidate.topology == "spsc" ? 2 : 2 + dice.below(3));
  const unsigned longest = dice.below(2) == 0 ? 8 : 32;
  for (unsigned thread = 0; thread < scripts.size(); ++thread) {
    scripts[thread] = random_script(candidate, thread, 2 + dice.below(longest - 1), dice);
  }
  return scenario(capacity, messages, wrap - dice.below(9), std::move(scripts));
}

Order order_of(const Candidate& candidate) {
  if (candidate.order == "fifo-per-producer") return Order::fifo_per_sender;
  if (candidate.order == "relaxed") return Order::counted_bag;
  return candidate.order == "lifo" ? Order::lifo : Order::fifo;
}

class Explorer {
 public:
  explicit Explorer(const Candidate& candidate)
      : candidate_(candidate), order_(order_of(candidate)), subject_(candidate.make()) {}

  // False once there is a failure. `refills` also shows that no room has leaked.
  bool run(const Scenario& scenario, Strategy& strategy, bool refills) {
    subject_->start(scenario.setup, order_);
    const auto body = [&](unsigned thread) {
      for (const char letter : scenario.scripts[thread]) subject_->call(thread, letter);
      subject_->settle(thread);
    };
    const Execution execution = execute(scenario.setup.shape.max_peers, body, strategy);
    if (execution.has_ended) subject_->drain();
    if (execution.has_ended && refills) {
      for (std::uint32_t i = 0; i <= scenario.setup.shape.capacity; ++i) subject_->call(1, 's');
      subject_->drain();
    }
    ++findings.executions;
    findings.held_up += execution.was_held_up ? 1 : 0;
    const char* fault = judge(scenario, execution);
    if (fault != nullptr) report(fault, scenario);
    return fault == nullptr;
  }

  Findings findings;

 private:
  [[nodiscard]] const char* judge(const Scenario& scenario, Execution execution) const {
    if (subject_->fault() != nullptr) return subject_->fault();
    if (execution.was_held_up && candidate_.progress != "blocking") {
      return "a frozen thread held up the others";
    }
    if (!execution.has_ended) return "a deadlock or a livelock";
    if (candidate_.progress == "wait-free" &&
        subject_->longest_call() > step_bound(candidate_.name, scenario.setup.shape)) {
      return "a call passed its step bound";
    }
    const bool fits = is_linearizable(subject_->history(), order_, scenario.setup.shape.capacity);
    return fits ? nullptr : "the history is not linearizable";
  }

  void report(const char* fault, const Scenario& scenario) {
    const auto& [shape, messages, first_ticket] = scenario.setup;
    std::string& text = findings.failure;
    text = std::string(fault) + ", in execution " + std::to_string(findings.executions) +
           "\ncapacity " + std::to_string(shape.capacity) + ", messages " +
           std::to_string(messages) + ", first ticket " + std::to_string(first_ticket) +
           ", scripts";
    for (const std::string& script : scenario.scripts) text += ' ' + script;
    text += '\n' + describe_schedule() + '\n' + describe(subject_->history());
  }

  Candidate candidate_;
  Order order_;
  std::unique_ptr<Subject> subject_;
};

}  // namespace

Findings explore_exhaustively(const Candidate& candidate, Bounds bounds) {
  Explorer explorer(candidate);
  for (const Scenario& each : short_scenarios(candidate)) {
    const unsigned fewer = each.is_long && bounds.preemptions != 0 ? 1 : 0;
    Exhaustive strategy({bounds.preemptions - fewer, bounds.may_freeze});
    do {
      if (!explorer.run(each, strategy, false)) return explorer.findings;
    } while (strategy.advance());
  }
  return explorer.findings;
}

Findings explore_randomly(const Candidate& candidate, std::uint64_t seeds) {
  Explorer explorer(candidate);
  for (std::uint64_t seed = 0; seed < seeds; ++seed) {
    Dice dice(seed);
    const Scenario chosen = random_scenario(candidate, dice);
    Random strategy(dice);
    if (!explorer.run(chosen, strategy, true)) break;
  }
  return explorer.findings;
}

Findings explore_starvation(const Candidate& candidate, std::uint64_t seeds) {
  constexpr unsigned kCalls = 1000;
  Explorer explorer(candidate);
  for (std::uint64_t seed = 0; seed < seeds; ++seed) {
    Dice dice(seed);
    Scenario chosen = random_scenario(candidate, dice);
    const unsigned victim = dice.below(chosen.scripts.size());
    for (unsigned thread = 0; thread < chosen.scripts.size(); ++thread) {
      if (thread == victim) continue;
      std::string& script = chosen.scripts[thread];
      if (candidate.topology == "mpmc") script = "sr";
      // Nothing but holes, which a receiver has to step over.
      if (candidate.in_place && thread != 0 && seed % 2 == 0) script = "lx";
      while (script.size() < kCalls) script += script;
    }
    Starving strategy(dice, victim);
    if (!explorer.run(chosen, strategy, false)) break;
  }
  return explorer.findings;
}

}  // namespace shmq::model
