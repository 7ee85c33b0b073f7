// Messages that prove themselves. A message opens with a tag, which names its producer and its
// number, and each later word is the one before plus a constant. So a receiver sees a damaged,
// torn, repeated or overtaken message at once, and the tallies of all processes show a lost one.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <vector>

#include "bench/harness/case.hpp"

namespace shmq::bench {

using Bytes = std::span<const std::byte>;
using Tag = std::uint64_t;

inline constexpr std::size_t kLine = 64;
inline constexpr unsigned kNumberBits = 48;
inline constexpr Tag kStopTag = ~Tag{0};

// Never 0, so that fresh memory is not a message.
constexpr Tag make_tag(unsigned producer, std::uint64_t number) {
  return (Tag{producer} + 1) << kNumberBits | number;
}
constexpr std::uint64_t producer_of(Tag tag) { return (tag >> kNumberBits) - 1; }
constexpr std::uint64_t number_of(Tag tag) { return tag & ((Tag{1} << kNumberBits) - 1); }

[[noreturn]] void reject_size(std::size_t size, std::size_t expected);
[[noreturn]] void reject(Tag tag, const char* fault);

class Pattern {
 public:
  Pattern(std::size_t size, std::size_t touched) : size_(size), touched_(touched) {}
  explicit Pattern(const Case& spec)
      : Pattern(spec.size, spec.first_line && spec.size > kLine ? kLine : spec.size) {}

  [[nodiscard]] std::size_t size() const { return size_; }

  [[gnu::always_inline]] void write(std::byte* message, Tag tag) const {
    Words words{tag, tag + kStep};
    std::size_t at = 0;
    for (; at + kLine <= touched_; at += kLine) {
#pragma GCC unroll 4
      for (std::size_t part = 0; part < kLine; part += sizeof words, words += 2 * kStep) {
        std::memcpy(message + at + part, &words, sizeof words);
      }
    }
    Tag word = words[0];
    for (; at + sizeof word <= touched_; at += sizeof word, word += kStep) {
      std::memcpy(message + at, &word, sizeof word);
    }
    for (; at < touched_; ++at, word >>= 8) message[at] = static_cast<std::byte>(word);
  }

  // The tag of an intact message. Throws Failure for any other.
  [[gnu::always_inline]] Tag read(Bytes message) const {
    if (message.size() != size_) reject_size(message.size(), size_);
    const Tag tag = tag_of(message.data());
    if (!matches(message.data(), tag)) reject(tag, "arrived damaged");
    return tag;
  }

  [[nodiscard]] bool is_intact(Bytes message) const {
    return message.size() == size_ && matches(message.data(), tag_of(message.data()));
  }

  static Tag tag_of(const std::byte* message) {
    Tag tag = 0;
    std::memcpy(&tag, message, sizeof tag);
    return tag;
  }

 private:
  using Words [[gnu::vector_size(16)]] = std::uint64_t;
  static constexpr std::uint64_t kStep = 0x9e3779b97f4a7c15;

  [[gnu::always_inline]] bool matches(const std::byte* message, Tag tag) const {
    Words words{tag, tag + kStep};
    Words wrong{};
    std::size_t at = 0;
    for (; at + kLine <= touched_; at += kLine) {
#pragma GCC unroll 4
      for (std::size_t part = 0; part < kLine; part += sizeof words, words += 2 * kStep) {
        Words found;
        std::memcpy(&found, message + at + part, sizeof found);
        wrong |= found ^ words;
      }
    }
    Tag word = words[0];
    Tag rest = 0;
    for (; at + sizeof word <= touched_; at += sizeof word, word += kStep) {
      rest |= tag_of(message + at) ^ word;
    }
    for (; at < touched_; ++at, word >>= 8) rest |= (static_cast<Tag>(message[at]) ^ word) & 0xff;
    return (wrong[0] | wrong[1] | rest) == 0;
  }

  std::size_t size_;
  std::size_t touched_;
};

// A fingerprint of a set of messages, whatever their order.
struct Tally {
  std::uint64_t count = 0;
  std::uint64_t sum = 0;

  void add(Tag tag) {
    // Not linear, so that a loss and a repeat do not cancel out.
    const std::uint64_t product = tag * 0xd6e8feb86659fd93;
    sum += product ^ (product >> 29);
    ++count;
  }
  void add(const Tally& other) {
    count += other.count;
    sum += other.sum;
  }
};

// Throws Failure unless the two are the same set.
void require_same(const Tally& sent, const Tally& received);

// What one process has received.
class Inbox {
 public:
  Inbox(unsigned producers, bool ordered) : next_(producers), step_(ordered ? 1 : 0) {}

  [[gnu::always_inline]] void accept(Tag tag) {
    if (producer_of(tag) >= next_.size()) reject(tag, "was never sent");
    std::uint64_t& next = next_[producer_of(tag)];
    if (number_of(tag) < next) reject(tag, "arrived twice or out of order");
    next = (number_of(tag) + 1) * step_;
    tally_.add(tag);
  }
  [[nodiscard]] const Tally& tally() const { return tally_; }

  void close() { open_ = false; }
  [[nodiscard]] bool is_open() const { return open_; }

 private:
  std::vector<std::uint64_t> next_;
  std::uint64_t step_;
  Tally tally_;
  bool open_ = true;
};

// Proves, one by one, that exactly the expected messages arrive, in any order.
class Checklist {
 public:
  // How many each producer sent.
  explicit Checklist(const std::vector<std::uint64_t>& counts);
  void tick(Tag tag);
  void require_complete() const;

 private:
  std::vector<std::vector<bool>> seen_;
};

// Private memory for messages, aligned to a cache line and already touched.
class Buffer {
 public:
  explicit Buffer(std::size_t bytes) : lines_(bytes / kLine + 1) {}
  std::byte* data() { return reinterpret_cast<std::byte*>(lines_.data()); }

 private:
  struct alignas(kLine) Line {
    std::byte bytes[kLine];
  };
  std::vector<Line> lines_;
};

}  // namespace shmq::bench
