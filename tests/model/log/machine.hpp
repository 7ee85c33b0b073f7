// Comes before each of the log's sources here, so that a Machine makes all of their accesses.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <string_view>

#define SHMQ_LOG_ATOMICS ::shmq::model::MachineAtomics

namespace shmq::model {

struct Access {
  enum class Kind : std::uint8_t { load, store, swap, add, set_bits, keep_bits };

  Kind kind;
  const void* word;
  std::size_t bytes;
  std::memory_order order;
  std::uint64_t value = 0;
  std::uint64_t expected = 0;  // by a swap
};

// The scheduler, or Relacy.
class Machine {
 public:
  virtual ~Machine() = default;

  // Gives what the word had, except after a store.
  virtual std::uint64_t access(const Access& access) = 0;
  // Before a plain access to payload bytes, at that offset in the pool.
  virtual void touch_payload(std::uint64_t position, std::size_t bytes, bool is_write) = 0;
  // In a spin loop. False if no other thread could end it.
  virtual bool wait() = 0;
  virtual void fail(const char* claim) = 0;
  // Whether a thread sees all that has happened, and not only what memory orders promise it.
  [[nodiscard]] virtual bool is_sequentially_consistent() const = 0;
  // Lasts until every store that other threads have made is visible.
  virtual void drain() {}

  // The wake words, where threads sleep.
  virtual bool has_sleeping_sender() { return false; }
  virtual void wake_senders() {}
  virtual void wake_receivers() {}
};

// These two go through the present Segment, which checks them, to its Machine.
std::uint64_t perform(const Access& access);
void copy_payload(void* to, const void* from, std::size_t size);

// The one of the bugs in CMakeLists.txt that is switched on, if any.
inline std::string_view planted_bug;
#define BUG(name) (::shmq::model::planted_bug == #name)

struct MachineAtomics {
  using Kind = Access::Kind;

  template <class T>
  static T load(const T& word, std::memory_order order) {
    return run(Kind::load, word, order, T{});
  }
  template <class T>
  static void store(T& word, T value, std::memory_order order) {
    run(Kind::store, word, order, value);
  }
  template <class T>
  static bool compare_exchange(T& word, T& expected, T desired, std::memory_order order) {
    const T wanted = expected;
    expected = run(Kind::swap, word, order, desired, wanted);
    return expected == wanted;
  }
  template <class T>
  static T fetch_add(T& word, T value, std::memory_order order) {
    return run(Kind::add, word, order, value);
  }
  template <class T>
  static T fetch_or(T& word, T bits, std::memory_order order) {
    return run(Kind::set_bits, word, order, bits);
  }
  template <class T>
  static T fetch_and(T& word, T bits, std::memory_order order) {
    return run(Kind::keep_bits, word, order, bits);
  }

 private:
  template <class T>
  static T run(Kind kind, const T& word, std::memory_order order, T value, T expected = {}) {
    return static_cast<T>(perform({kind, &word, sizeof(T), order, static_cast<std::uint64_t>(value),
                                   static_cast<std::uint64_t>(expected)}));
  }
};

}  // namespace shmq::model

namespace shmq::queues::log {

// They hide the library's own from the log.
inline void copy_short(void* to, const void* from, std::size_t size) {
  model::copy_payload(to, from, size);
}
inline void copy_message(void* to, const void* from, std::size_t size) {
  model::copy_payload(to, from, size);
}

}  // namespace shmq::queues::log
