// Real processes for tests, and waits that have deadlines.
#pragma once

#include <sys/mman.h>
#include <sys/types.h>

#include <chrono>
#include <functional>
#include <new>

namespace shmq::test {

// Generous, because it only ends a test that has already failed.
inline constexpr std::chrono::seconds kDeadline{30};

// Polls `condition`. False if it does not hold by the deadline.
[[nodiscard]] bool eventually(const std::function<bool()>& condition,
                              std::chrono::milliseconds deadline = kDeadline);

// A forked process. It is killed when this object, or the test's process, goes.
class Child {
 public:
  static constexpr int kThrew = 99;
  static constexpr int kOverdue = -1;

  // What `body` returns is the exit status.
  explicit Child(const std::function<int()>& body);
  Child(Child&& other) noexcept;
  Child& operator=(Child&&) = delete;
  ~Child() { kill(); }

  [[nodiscard]] pid_t pid() const { return pid_; }
  // The exit status, 128 plus the signal that ended it, or kOverdue.
  [[nodiscard]] int wait(std::chrono::milliseconds deadline = kDeadline);
  // SIGKILL. Returns once the process is gone.
  void kill();
  // SIGSTOP. Returns once the process has stopped or ended.
  void stop() const;
  void resume() const;
  // Whether it is blocked in the kernel now.
  [[nodiscard]] bool asleep() const;

 private:
  pid_t pid_;
};

// A T that children forked later share with the test.
template <class T>
class SharedWithChildren {
 public:
  SharedWithChildren() {
    void* memory =
        mmap(nullptr, sizeof(T), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED) throw std::bad_alloc();
    value_ = new (memory) T();
  }
  SharedWithChildren(const SharedWithChildren&) = delete;
  SharedWithChildren& operator=(const SharedWithChildren&) = delete;
  ~SharedWithChildren() { munmap(value_, sizeof(T)); }

  T* operator->() const { return value_; }
  T& operator*() const { return *value_; }

 private:
  T* value_;
};

}  // namespace shmq::test
