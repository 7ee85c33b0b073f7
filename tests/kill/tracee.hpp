// A child process under ptrace, moved one instruction at a time or straight to a given one.
#pragma once

#include <sys/user.h>

#include <atomic>
#include <cstdint>
#include <functional>

#include "tests/support/child.hpp"

namespace shmq::test {

// Where a run is: about to execute the instruction at `address` for the `visit`th time.
struct Position {
  std::uint64_t address = 0;
  std::uint32_t visit = 0;
  bool is_midway = false;  // it is a repeated string instruction, and has done one round
};

// Throws std::runtime_error if the child crashes or ptrace fails.
class Tracee {
 public:
  // Returns once `prepare` has run in the child and `act` is next.
  Tracee(const std::function<void()>& prepare, const std::function<void()>& act);

  [[nodiscard]] static bool is_permitted();

  // These give false once `act` has returned.
  bool step();
  // From the start of `act`. Costs a stop for each earlier visit, not for each earlier instruction.
  bool run_to(Position position);

  // In the child: splits `act` in two. After run_to_mark(), positions count from there.
  static void mark();
  void run_to_mark();

  void finish();
  void kill() { child_.kill(); }

  [[nodiscard]] std::uint64_t address() const { return registers_.rip; }
  [[nodiscard]] bool is_midway() const { return is_midway_; }
  [[nodiscard]] bool made_system_call() const { return registers_.orig_rax != ~0ULL; }
  // In the test program, which has the library linked in, and not in libc or libstdc++.
  [[nodiscard]] bool is_in_own_code() const;

 private:
  bool resume(bool one_step);
  bool await_trap();
  bool run_to_address(std::uint64_t address);
  [[nodiscard]] std::uint64_t peek(std::uint64_t address) const;
  void poke(std::uint64_t address, std::uint64_t word) const;

  SharedWithChildren<std::atomic<bool>> has_acted_;
  Child child_;
  user_regs_struct registers_{};
  bool is_midway_ = false;
};

}  // namespace shmq::test
