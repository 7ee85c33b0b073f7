// A node's number and a tag in one 64-bit word. The tag changes whenever the word does, so a
// compare-and-swap from a stale reading fails even if the same node has come back (ABA).
//
// The tag gets every bit that the number leaves: 53 at capacity 1024, and 39 at capacity 2^24.
#pragma once

#include <bit>
#include <cstdint>

#include "queues/format/atomics.hpp"

namespace shmq::queues {

// Nodes count from 1. Arrays keep a place for node 0, so that a stale null is safe to follow.
inline constexpr std::uint32_t kNoNode = 0;

struct Link {
  std::uint64_t word;
  std::uint32_t node;  // in bounds: a number that is not reads as kNoNode

  [[nodiscard]] bool null() const { return node == kNoNode; }
  bool operator==(const Link& other) const { return word == other.word; }
};

class LinkFormat {
 public:
  explicit LinkFormat(std::uint32_t last_node)
      : last_node_(last_node), node_bits_(static_cast<unsigned>(std::bit_width(last_node))) {}

  [[nodiscard]] std::uint32_t last_node() const { return last_node_; }
  [[nodiscard]] std::uint32_t checked(std::uint64_t node) const {
    return node <= last_node_ ? static_cast<std::uint32_t>(node) : kNoNode;
  }

  [[nodiscard]] Link make(std::uint32_t node, std::uint64_t tag) const {
    return {tag << node_bits_ | node, node};
  }
  [[nodiscard]] std::uint64_t tag(Link link) const { return link.word >> node_bits_; }
  // What replaces `old` to point at `node`.
  [[nodiscard]] Link after(Link old, std::uint32_t node) const { return make(node, tag(old) + 1); }
  // How far the tag of `to` is ahead, across a wrap too.
  [[nodiscard]] std::uint64_t distance(Link from, Link to) const {
    return tag(make(kNoNode, tag(to) - tag(from)));
  }

  template <class Word>
  [[nodiscard]] Link load(const Word& shared) const {
    const std::uint64_t word = shared.load();
    return {word, checked(word & ((std::uint64_t{1} << node_bits_) - 1))};
  }
  // Points `shared` at `node`, if it still holds `expected`.
  template <class Word>
  bool swing(Word& shared, Link expected, std::uint32_t node) const {
    return shared.replace(expected.word, after(expected, node).word);
  }
  // Nulls a link of a node that the caller owns. The tag stays, so that a peer that saw this link
  // null in the node's last life cannot swing it now.
  template <class Word>
  void clear(Word& shared) const {
    // Release: pairs with load(). Whoever reads this null then finds that head or tail has moved.
    shared.store(make(kNoNode, tag(load(shared))).word, release);
  }

 private:
  std::uint32_t last_node_;
  unsigned node_bits_;
};

}  // namespace shmq::queues
