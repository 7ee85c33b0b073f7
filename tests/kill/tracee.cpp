#include "tests/kill/tracee.hpp"

#include <sys/ptrace.h>
#include <sys/wait.h>

#include <cerrno>
#include <csignal>
#include <stdexcept>
#include <string>
#include <system_error>

// The linker's bounds of this program's code.
extern "C" const char __executable_start, etext;

namespace shmq::test {
namespace {

constexpr std::uint64_t kBreakpoint = 0xcc;

void trap() { asm volatile("int3" ::: "memory"); }

void require(long result, const char* call) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), call);
}

}  // namespace

Tracee::Tracee(const std::function<void()>& prepare, const std::function<void()>& act)
    : child_([&] {
        require(ptrace(PTRACE_TRACEME, 0, nullptr, nullptr), "PTRACE_TRACEME");
        prepare();
        trap();
        act();
        *has_acted_ = true;
        trap();
        return 0;
      }) {
  await_trap();
}

bool Tracee::is_permitted() {
  return Child([] { return ptrace(PTRACE_TRACEME, 0, nullptr, nullptr) == 0 ? 0 : 1; }).wait() == 0;
}

bool Tracee::step() {
  const std::uint64_t before = address();
  if (is_midway_) {
    // The processor would trap after every byte. The instruction is a prefix, perhaps a REX byte,
    // and an opcode.
    is_midway_ = false;
    return run_to_address(before + ((peek(before) & 0xf000) == 0x4000 ? 3 : 2));
  }
  const bool goes_on = resume(true);
  is_midway_ = address() == before;
  return goes_on;
}

bool Tracee::run_to(Position position) {
  for (std::uint32_t visit = 1; run_to_address(position.address); ++visit) {
    if (visit == position.visit) return !position.is_midway || step();
    if (!step() || (is_midway_ && !step())) break;
  }
  return false;
}

void Tracee::mark() { trap(); }

void Tracee::run_to_mark() {
  if (!resume(false)) throw std::runtime_error("the victim never came to its mark");
}

void Tracee::finish() {
  if (resume(false)) throw std::runtime_error("the victim met a stray breakpoint");
}

bool Tracee::is_in_own_code() const {
  return address() >= reinterpret_cast<std::uintptr_t>(&__executable_start) &&
         address() < reinterpret_cast<std::uintptr_t>(&etext);
}

bool Tracee::resume(bool one_step) {
  require(ptrace(one_step ? PTRACE_SINGLESTEP : PTRACE_CONT, child_.pid(), nullptr, nullptr),
          "PTRACE_CONT");
  return await_trap();
}

bool Tracee::await_trap() {
  // A child that has ended is left for Child to collect.
  siginfo_t info{};
  require(waitid(P_PID, static_cast<id_t>(child_.pid()), &info, WEXITED | WSTOPPED | WNOWAIT),
          "waitid");
  if (info.si_code != CLD_TRAPPED || info.si_status != SIGTRAP) {
    throw std::runtime_error("the victim ended with status or signal " +
                             std::to_string(info.si_status));
  }
  require(ptrace(PTRACE_GETREGS, child_.pid(), nullptr, &registers_), "PTRACE_GETREGS");
  return !*has_acted_;
}

bool Tracee::run_to_address(std::uint64_t address) {
  if (address == registers_.rip) return true;
  const std::uint64_t code = peek(address);
  poke(address, (code & ~std::uint64_t{0xff}) | kBreakpoint);
  if (!resume(false)) return false;
  poke(address, code);
  registers_.rip = address;
  require(ptrace(PTRACE_SETREGS, child_.pid(), nullptr, &registers_), "PTRACE_SETREGS");
  return true;
}

std::uint64_t Tracee::peek(std::uint64_t address) const {
  errno = 0;
  const long word = ptrace(PTRACE_PEEKTEXT, child_.pid(), address, nullptr);
  require(-errno, "PTRACE_PEEKTEXT");
  return static_cast<std::uint64_t>(word);
}

void Tracee::poke(std::uint64_t address, std::uint64_t word) const {
  require(ptrace(PTRACE_POKETEXT, child_.pid(), address, word), "PTRACE_POKETEXT");
}

}  // namespace shmq::test
