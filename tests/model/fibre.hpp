// A stack to run on. swapcontext() makes a system call for every switch, so it is used only to
// enter the stack once, and _longjmp() does the rest. Compile without _FORTIFY_SOURCE, which takes
// a jump to another stack for an error.
#pragma once

#include <ucontext.h>

#include <array>
#include <csetjmp>
#include <cstddef>

namespace shmq::model {

class Fibre {
 public:
  // The next switch to this fibre calls `body`, which must not return. Whatever was on the stack is
  // dropped without being unwound.
  void restart(void (*body)()) {
    if (body_ == nullptr) enter_stack();
    body_ = body;
    resume_at_ = &bottom_;
  }

  // Called on the running fibre. One that was never restarted stands for the thread's own stack.
  [[gnu::noinline]] void switch_to(Fibre& next) {
    resume_at_ = &paused_;
    if (_setjmp(paused_) == 0) _longjmp(*next.resume_at_, 1);
  }

 private:
  void enter_stack() {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = stack_.data();
    context.uc_stack.ss_size = stack_.size();
    context.uc_link = nullptr;
    makecontext(&context, mark_bottom, 0);
    entering = this;
    swapcontext(&creator, &context);
  }

  static void mark_bottom() {
    Fibre* volatile self = entering;
    if (_setjmp(self->bottom_) == 0) setcontext(&creator);
    self->body_();
  }

  static inline Fibre* entering = nullptr;
  static inline ucontext_t creator;

  void (*body_)() = nullptr;
  std::jmp_buf bottom_;
  std::jmp_buf paused_;
  std::jmp_buf* resume_at_ = nullptr;
  std::array<std::byte, 64 * 1024> stack_;
};

}  // namespace shmq::model
