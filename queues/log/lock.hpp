// A lock that names its holder, so that a keeper can take it from a dead one. Each end has two. Its
// `lock` is never held between calls. Taking that is the only atomic read-modify-write of a send or
// a receive, and is also the fence that the wake words and the hazards need. Its `owner` is held by
// a sole end for as long as its handle is open, and says nothing of calls.
#pragma once

#include "queues/log/word.hpp"

namespace shmq::queues::log {

class Lock {
 public:
  // Who has a lock: the index of a peer record, and a hash of the lease in it. Damage is therefore
  // unlikely to name a live peer.
  class Key {
   public:
    static constexpr std::uint32_t kKeeper = 0xfffe;  // in place of an index

    explicit constexpr Key(std::uint64_t word) : word_(word) {}
    constexpr Key(std::uint32_t peer, std::uint64_t lease)
        : word_((lease * 0x9e3779b97f4a7c15) << 16 | (peer + 1)) {}

    explicit constexpr operator bool() const { return word_ != 0; }
    [[nodiscard]] constexpr std::uint64_t word() const { return word_; }
    [[nodiscard]] constexpr std::uint32_t peer() const {
      return static_cast<std::uint32_t>(word_ & 0xffff) - 1;
    }
    constexpr bool operator==(const Key&) const = default;

   private:
    std::uint64_t word_;
  };

  // Seq_cst: pairs with holder().
  [[gnu::always_inline]] bool try_take(Key key, Key from = Key(0)) {
    return word_.replace(from.word(), key.word(), seq_cst);
  }
  // For a lock that only the threads of one process take.
  bool try_take(Key key, bool is_only_thread) {
    if (!is_only_thread) return try_take(key);
    if (word_.get() != 0) return false;
    word_.set(key.word());
    return true;
  }
  // Release: pairs with try_take() and holder().
  [[gnu::always_inline]] void give_up() { word_.set(0); }

  // Seq_cst: pairs with try_take(). Who writes a word and then finds the lock free knows that each
  // earlier holder's work is visible, and that each later one will see the word.
  [[nodiscard, gnu::always_inline]] Key holder() const { return Key(word_.load(seq_cst)); }

 private:
  Word64 word_;
};

// Gives up a lock that has been taken.
class Unlocker {
 public:
  [[gnu::always_inline]] explicit Unlocker(Lock& lock) : lock_(lock) {}
  Unlocker(const Unlocker&) = delete;
  Unlocker& operator=(const Unlocker&) = delete;
  [[gnu::always_inline]] ~Unlocker() { lock_.give_up(); }

 private:
  Lock& lock_;
};

}  // namespace shmq::queues::log
