#include "shm/signal_frame.hpp"

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <cstring>

namespace shmq::shm {
namespace {

// A frame's highest word lies within its alignment of the top, and that is at most 64 bytes.
constexpr std::size_t kWatchedBytes = 256;
constexpr unsigned char kPatternByte = 0xa7;
[[maybe_unused]] constexpr std::uint64_t kPattern =
    std::uint64_t{0x0101010101010101} * kPatternByte;

void make_plainly(std::span<SystemCall> calls) {
  for (SystemCall& call : calls) {
    const auto [a, b, c, d] = call.arguments;
    call.result = syscall(call.number, a, b, c, d, 0L, 0L);
    if (call.result == -1) call.result = -errno;
  }
}

// Each is one piece of assembly, because a compiler may put a call, and so a frame of its own,
// between any two statements. They give true if the pattern has changed.
#if defined(__x86_64__) && defined(__LP64__)
static_assert(sizeof(SystemCall) == 48 && offsetof(SystemCall, result) == 40);

bool make_watching_stack(std::span<SystemCall> calls) {
  constexpr std::size_t kRedZone = 128;  // the compiler's, and the kernel skips it
  SystemCall* call = calls.data();
  bool has_changed = false;
  asm volatile(R"(
      lea -%c[depth](%%rsp), %%rdi
      mov %[words], %%ecx
      mov %[pattern], %%rax
      rep stosq
  1:  mov (%[call]), %%rax
      mov 8(%[call]), %%rdi
      mov 16(%[call]), %%rsi
      mov 24(%[call]), %%rdx
      mov 32(%[call]), %%r10
      syscall
      mov %%rax, 40(%[call])
      add $48, %[call]
      cmp %[end], %[call]
      jne 1b
      lea -%c[depth](%%rsp), %%rdi
      mov %[words], %%ecx
      mov %[pattern], %%rax
      repe scasq)"
               : [call] "+&r"(call), "=@ccne"(has_changed)
               : [end] "r"(call + calls.size()), [pattern] "r"(kPattern),
                 [depth] "i"(kRedZone + kWatchedBytes), [words] "i"(kWatchedBytes / 8)
               : "rax", "rcx", "rdx", "rsi", "rdi", "r10", "r11", "memory");
  return has_changed;
}
#elif defined(__aarch64__) && defined(__LP64__)
static_assert(sizeof(SystemCall) == 48 && offsetof(SystemCall, result) == 40);

bool make_watching_stack(std::span<SystemCall> calls) {
  SystemCall* call = calls.data();
  std::uint64_t difference = 0;
  asm volatile(R"(
      sub x0, sp, %[bytes]
  1:  str %[pattern], [x0], 8
      cmp sp, x0
      b.ne 1b
  2:  ldp x8, x0, [%[call]]
      ldp x1, x2, [%[call], 16]
      ldr x3, [%[call], 32]
      svc 0
      str x0, [%[call], 40]
      add %[call], %[call], 48
      cmp %[call], %[end]
      b.ne 2b
      sub x0, sp, %[bytes]
  3:  ldr x1, [x0], 8
      eor x1, x1, %[pattern]
      orr %[difference], %[difference], x1
      cmp sp, x0
      b.ne 3b)"
               : [call] "+&r"(call), [difference] "+&r"(difference)
               : [end] "r"(call + calls.size()), [pattern] "r"(kPattern), [bytes] "I"(kWatchedBytes)
               : "x0", "x1", "x2", "x3", "x8", "cc", "memory");
  return difference != 0;
}
#else
bool make_watching_stack(std::span<SystemCall> calls) {
  make_plainly(calls);
  return false;
}
#endif

// Memcheck would report each access below the stack pointer.
const bool is_under_valgrind = [] {
  const char* preloaded = secure_getenv("LD_PRELOAD");
  return preloaded != nullptr && std::strstr(preloaded, "/vgpreload_") != nullptr;
}();

// Empty if there is none, or if we are on it: then a frame goes below the stack pointer.
std::span<unsigned char> top_of(const stack_t& stack) {
  if ((stack.ss_flags & (SS_DISABLE | SS_ONSTACK)) != 0) return {};
  return std::span(static_cast<unsigned char*>(stack.ss_sp), stack.ss_size).last(kWatchedBytes);
}

}  // namespace

bool is_handler_run_during(std::span<SystemCall> calls, const stack_t& signal_stack) {
  if (is_under_valgrind) {
    make_plainly(calls);
    return false;
  }
  const std::span<unsigned char> top = top_of(signal_stack);
  std::ranges::fill(top, kPatternByte);
  return make_watching_stack(calls) ||
         std::ranges::any_of(top, [](unsigned char byte) { return byte != kPatternByte; });
}

}  // namespace shmq::shm
