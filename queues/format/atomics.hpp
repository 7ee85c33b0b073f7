// Shared words, and the policy through which every algorithm reaches them. Tests substitute a
// policy that schedules or models each access, and so run the code that ships.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

namespace shmq::queues {

inline constexpr auto relaxed = std::memory_order_relaxed;
inline constexpr auto acquire = std::memory_order_acquire;
inline constexpr auto release = std::memory_order_release;
inline constexpr auto acq_rel = std::memory_order_acq_rel;
inline constexpr auto seq_cst = std::memory_order_seq_cst;

inline constexpr std::size_t kCacheLine = 64;
// Hot words sit this far apart, because processors fetch cache lines in pairs. It is part of the
// format.
inline constexpr std::size_t kApart = 128;

constexpr std::uint64_t round_up(std::uint64_t value, std::uint64_t unit) {
  return (value + unit - 1) / unit * unit;
}

struct HardwareAtomics {
  // Forced inline: an order that is not a constant by then is compiled as seq_cst.
  template <class T>
  [[gnu::always_inline]] static T load(const T& word, std::memory_order order) {
    // Clang takes an enumeration only in this form.
    T value;
    __atomic_load(&word, &value, static_cast<int>(order));
    return value;
  }
  template <class T>
  [[gnu::always_inline]] static void store(T& word, T value, std::memory_order order) {
    __atomic_store(&word, &value, static_cast<int>(order));
  }
  template <class T>
  [[gnu::always_inline]] static bool compare_exchange(T& word, T& expected, T desired,
                                                      std::memory_order order) {
    return std::atomic_ref(word).compare_exchange_strong(expected, desired, order);
  }
  template <class T>
  [[gnu::always_inline]] static T fetch_add(T& word, T value, std::memory_order order) {
    return __atomic_fetch_add(&word, value, static_cast<int>(order));
  }
  template <class T>
  [[gnu::always_inline]] static T fetch_or(T& word, T bits, std::memory_order order) {
    return __atomic_fetch_or(&word, bits, static_cast<int>(order));
  }
  template <class T>
  [[gnu::always_inline]] static T fetch_and(T& word, T bits, std::memory_order order) {
    return __atomic_fetch_and(&word, bits, static_cast<int>(order));
  }
};

// An integer in a segment. It has the layout of T under every policy, and needs no constructor:
// a new segment is all zeros.
template <class T, class Atomics = HardwareAtomics>
class Shared {
  static_assert(std::atomic_ref<T>::is_always_lock_free, "a lock would be private to a process");

 public:
  [[nodiscard, gnu::always_inline]] T load(std::memory_order order = seq_cst) const {
    return Atomics::load(value_, order);
  }
  [[gnu::always_inline]] void store(T value, std::memory_order order = seq_cst) {
    Atomics::store(value_, value, order);
  }
  // Strong. On failure `expected` gets the value found.
  [[gnu::always_inline]] bool compare_exchange(T& expected, T desired,
                                               std::memory_order order = seq_cst) {
    return Atomics::compare_exchange(value_, expected, desired, order);
  }
  // The same, for callers that have no use for the value found.
  [[gnu::always_inline]] bool replace(T expected, T desired, std::memory_order order = seq_cst) {
    return compare_exchange(expected, desired, order);
  }
  [[gnu::always_inline]] T fetch_add(T value, std::memory_order order = seq_cst) {
    return Atomics::fetch_add(value_, value, order);
  }
  [[gnu::always_inline]] T fetch_sub(T value, std::memory_order order = seq_cst) {
    return fetch_add(static_cast<T>(T{0} - value), order);
  }
  [[gnu::always_inline]] T fetch_or(T bits, std::memory_order order = seq_cst) {
    return Atomics::fetch_or(value_, bits, order);
  }
  [[gnu::always_inline]] T fetch_and(T bits, std::memory_order order = seq_cst) {
    return Atomics::fetch_and(value_, bits, order);
  }

  [[nodiscard]] const T* address() const { return &value_; }

 private:
  T value_;
};

}  // namespace shmq::queues
