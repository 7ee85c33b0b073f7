// The processes of a stress run, one in each seat of the ledger.
#pragma once

#include <sys/types.h>

#include <chrono>
#include <functional>
#include <vector>

#include "tools/commands/stress/workers.hpp"

namespace qtool::stress {

using Clock = std::chrono::steady_clock;

// Far longer than any call may take, so that a busy machine does not pass for a hang.
inline constexpr std::chrono::seconds kHangTime{30};

// A worker calls this between its turns. Where CPUs are few, a kill from outside nearly always
// finds it waiting, with nothing to lose. So a doomed worker sets a timer that kills it in
// mid-stride.
void meet_doom(Ledger::Seat& seat, Random& random);

class Crew {
 public:
  // `work` runs in a new process, with a seat and a seed, until the round is over.
  using Work = std::function<void(std::uint32_t seat, std::uint64_t seed)>;

  Crew(Ledger& ledger, Random& random, Work work);
  Crew(const Crew&) = delete;
  Crew& operator=(const Crew&) = delete;
  ~Crew();

  // Fills the seats that are due to be filled, and resumes the stopped whose time is up.
  void tend();
  // These pick a worker at random. False if it is not at work.
  bool kill_one();
  bool stop_one();
  // Ends the round, and waits for every worker to leave.
  void dismiss();

 private:
  struct Member {
    pid_t pid = 0;
    bool is_stopped = false;
    Clock::time_point due;  // to be resumed or replaced
  };

  void start(std::uint32_t seat);
  Member* pick();
  Ledger::Seat& seat_of(const Member& member);
  Clock::time_point soon(std::chrono::microseconds at_most);
  // False if it is still running. An end that we did not ask for is a fault.
  bool collect(Member& member, bool must_kill);

  Ledger& ledger_;
  Random& random_;
  Work work_;
  std::vector<Member> members_;
};

}  // namespace qtool::stress
