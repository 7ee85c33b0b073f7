// wait-free: the Turn queue. A peer announces its push or pop in a word of its own, and then serves
// requests until somebody has served its own. The next request served is always the first open one
// after the peer that was served last, so none is passed over twice.
//
// Source: Ramalhete and Correia, "A Wait-Free Queue with Wait-Free Memory Reclamation", PPoPP 2017.
// Invariant: nothing is linked after a node until its push request is closed, and head does not
//   move to a node until its popper has been answered. A push takes effect when tail moves, and a
//   pop when head does. The tags of head and tail count those moves, and head never passes tail.
// Progress: wait-free, within step_bound(). The loops are counted, so they need no RetryBudget.
// A stopped or dead peer holds up nobody. Others finish its request, so one item may wait in the
//   answer to its pop until it resumes, or until recovery.
// Departures: tags in place of hazard pointers, whose lists of retired nodes grow with the square
//   of the peers. No node pool, which would be only lock-free: each index owns a node, and a pop
//   gives it the old dummy in exchange. A pop is answered with the index, as the node is reused.
//   Searches stop at the highest peer that has made a request.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "queues/algorithms/index_queue.hpp"
#include "queues/algorithms/tagged_link.hpp"

namespace shmq::queues {

// A helper reads what it means to change, checks that head or tail has not moved, and only then
// swings it. The check shows that the reading was current, and the tag that it still is.
template <class Atomics>
class WaitFree {
 public:
  static std::size_t bytes(IndexShape shape) {
    return sizeof(Header) + 2 * words(shape.max_peers) + words(shape.capacity) +
           round_up((std::size_t{shape.capacity} + 2) * sizeof(Node), kApart);
  }

  // The most accesses to shared words in one push or pop, whatever other peers do. A round is one
  // search of the requests and under 24 other accesses. Announcing, withdrawing and finishing cost
  // less than two rounds together.
  static constexpr std::uint64_t step_bound(IndexShape shape) {
    return (std::uint64_t{rounds(shape.max_peers)} + 2) * (shape.max_peers + 24);
  }

  WaitFree(std::byte* bytes, IndexShape shape, std::uint32_t peer)
      : header_(reinterpret_cast<Header*>(bytes)),
        pushes_(reinterpret_cast<Word*>(bytes + sizeof(Header))),
        pops_(pushes_ + words(shape.max_peers) / sizeof(Word)),
        carriers_(pops_ + words(shape.max_peers) / sizeof(Word)),
        nodes_(reinterpret_cast<Node*>(carriers_ + words(shape.capacity) / sizeof(Word))),
        links_(shape.capacity + 1),
        poppers_(shape.max_peers),
        shape_(shape),
        peer_(peer) {}

  void reset(std::span<const std::uint32_t> items, std::uint64_t first_ticket) {
    const std::uint64_t null = links_.make(kNoNode, first_ticket).word;
    for (std::uint32_t peer = 0; peer < shape_.max_peers; ++peer) {
      pushes_[peer].store(null, relaxed);
      pops_[peer].store(null, relaxed);
    }
    for (std::uint32_t node = 1; node <= links_.last_node(); ++node) {
      nodes_[node].next.store(null, relaxed);
      nodes_[node].popper.store(poppers_.make(kNobody, first_ticket).word, relaxed);
      nodes_[node].index.store(node - 1, relaxed);
      nodes_[node].pusher.store(0, relaxed);
    }
    for (std::uint32_t index = 0; index < shape_.capacity; ++index) {
      carriers_[index].store(links_.make(index + 1, first_ticket).word, relaxed);
    }
    Link tail = links_.make(links_.last_node(), first_ticket);
    header_->head.store(tail.word);
    for (const std::uint32_t item : items) {
      nodes_[tail.node].next.store(links_.make(item + 1, first_ticket).word, relaxed);
      tail = links_.after(tail, item + 1);
    }
    header_->peers_seen.store(0);
    header_->tail.store(tail.word);
  }

  Step push(std::uint32_t index, RetryBudgetLike auto& /*budget*/) {
    const std::uint32_t node = links_.load(carrier_of(index)).node;
    if (node == kNoNode) return Step::damaged;
    // Relaxed: the announcement publishes them to whoever finds the node.
    nodes_[node].index.store(index, relaxed);
    nodes_[node].pusher.store(peer_, relaxed);
    links_.clear(nodes_[node].next);
    poppers_.clear(nodes_[node].popper);
    announce(pushes_[peer_], node);
    for (std::uint32_t round = 0; round < rounds(shape_.max_peers); ++round) {
      const Link tail = links_.load(header_->tail);
      const std::uint32_t served = close_push(tail);
      if (links_.load(pushes_[peer_]).null()) return Step::done;
      serve_push(tail, served);
    }
    return Step::damaged;
  }

  Step pop(std::uint32_t& index, RetryBudgetLike auto& /*budget*/) {
    if (is_tail(links_.load(header_->head))) return Step::none;
    Word& request = pops_[peer_];
    const Link asked = announce(request, open_mark());
    for (std::uint32_t round = 0; links_.load(request) == asked; ++round) {
      if (round == rounds(shape_.max_peers)) return Step::damaged;
      const Link head = links_.load(header_->head);
      if (is_tail(head)) {
        withdraw(asked);
      } else {
        serve_pop(head, kNobody);
      }
    }
    const Link answer = links_.load(request);
    if (answer.null()) return Step::none;
    // The old dummy goes with the index, so head must leave it before the index is pushed again.
    finish_pop(links_.load(header_->head));
    index = answer.node - 1;
    return Step::done;
  }

  void walk(std::vector<std::uint32_t>& out) const {
    Link link = links_.load(nodes_[links_.load(header_->head).node].next);
    for (std::uint32_t left = shape_.capacity; left > 0 && !link.null(); --left) {
      out.push_back(nodes_[link.node].index.load(relaxed));
      link = links_.load(nodes_[link.node].next);
    }
  }

 private:
  using Word = Shared<std::uint64_t, Atomics>;

  struct Header {
    alignas(kApart) Word head;
    alignas(kApart) Word tail;
    alignas(kApart) Shared<std::uint32_t, Atomics> peers_seen;
  };
  struct Node {
    Word next;
    Word popper;  // the seat of the peer that gets this item
    Shared<std::uint32_t, Atomics> index;
    Shared<std::uint32_t, Atomics> pusher;
  };
  static_assert(sizeof(Node) == 24);

  // A seat is a peer's number plus one, which leaves zero for nobody.
  static constexpr std::uint32_t kNobody = kNoNode;
  struct Turn {
    std::uint32_t seat;
    Link request;
  };

  static std::size_t words(std::uint32_t count) { return round_up(count * sizeof(Word), kApart); }

  // Each round moves head or tail. One move may have been chosen before the announcement, then each
  // peer has one turn at most, and one more round closes the request.
  static constexpr std::uint32_t rounds(std::uint32_t max_peers) { return max_peers + 2; }

  // A pop request is null when withdrawn, this mark when open, and the index plus one when
  // answered.
  [[nodiscard]] std::uint32_t open_mark() const { return shape_.capacity + 1; }
  [[nodiscard]] bool answered(Link request) const {
    return !request.null() && request.node != open_mark();
  }

  [[nodiscard]] Word& carrier_of(std::uint32_t index) const {
    return carriers_[index & (shape_.capacity - 1)];
  }
  [[nodiscard]] bool is_head(Link link) const { return link == links_.load(header_->head); }
  [[nodiscard]] bool is_tail(Link link) const { return link == links_.load(header_->tail); }

  Link announce(Word& request, std::uint32_t what) {
    // The count only grows, so it passes this peer within that many failures.
    std::uint32_t seen = header_->peers_seen.load();
    for (std::uint32_t tries = 0; seen <= peer_ && tries <= peer_; ++tries) {
      if (header_->peers_seen.compare_exchange(seen, peer_ + 1)) break;
    }
    const Link announced = links_.after(links_.load(request), what);
    request.store(announced.word);
    return announced;
  }

  // The first open request after the seat `served`, going round.
  Turn next_turn(const Word* requests, std::uint32_t served, auto is_open) const {
    const std::uint32_t seats = std::min(header_->peers_seen.load(), shape_.max_peers);
    std::uint32_t seat = served;
    for (std::uint32_t left = seats; left > 0; --left) {
      seat = seat < seats ? seat + 1 : 1;
      const Link request = links_.load(requests[seat - 1]);
      if (is_open(request)) return {seat, request};
    }
    return {kNobody, {}};
  }

  // Closes the request that brought the node at `tail`, and gives its seat.
  std::uint32_t close_push(Link tail) {
    const std::uint32_t pusher = std::min(nodes_[tail.node].pusher.load(), shape_.max_peers - 1);
    const Link request = links_.load(pushes_[pusher]);
    if (request.node == tail.node && is_tail(tail)) links_.swing(pushes_[pusher], request, kNoNode);
    return pusher + 1;
  }

  void serve_push(Link tail, std::uint32_t served) {
    Word& last_link = nodes_[tail.node].next;
    const Link next = links_.load(last_link);
    if (!is_tail(tail)) return;
    if (next.null()) {
      const Turn turn = next_turn(pushes_, served, [](Link request) { return !request.null(); });
      if (turn.seat == kNobody) return;
      links_.swing(last_link, next, turn.request.node);
    }
    links_.swing(header_->tail, tail, links_.load(last_link).node);
  }

  // Assigns the item after `head` to the pop whose turn it is, or failing that to `fallback`.
  void serve_pop(Link head, std::uint32_t fallback) {
    const std::uint32_t served = poppers_.load(nodes_[head.node].popper).node;
    Word& popper = nodes_[links_.load(nodes_[head.node].next).node].popper;
    const Link assigned = poppers_.load(popper);
    if (!is_head(head)) return;
    if (assigned.null()) {
      const Turn turn =
          next_turn(pops_, served, [this](Link request) { return request.node == open_mark(); });
      const std::uint32_t seat = turn.seat == kNobody ? fallback : turn.seat;
      if (seat == kNobody) return;
      poppers_.swing(popper, assigned, seat);
    }
    finish_pop(head);
  }

  // If the item after `head` is assigned: gives its index the old dummy, answers, and moves head.
  void finish_pop(Link head) {
    const Link first = links_.load(nodes_[head.node].next);
    if (first.null()) return;
    const std::uint32_t seat = poppers_.load(nodes_[first.node].popper).node;
    if (seat == kNobody) return;
    const std::uint32_t index = nodes_[first.node].index.load() & (shape_.capacity - 1);
    const Link carrier = links_.load(carrier_of(index));
    if (!is_head(head)) return;
    if (carrier.node == first.node) links_.swing(carrier_of(index), carrier, head.node);
    // Twice, because the popper may withdraw in between. It gets the item even so.
    for (int attempt = 0; attempt < 2; ++attempt) {
      const Link request = links_.load(pops_[seat - 1]);
      if (!is_head(head)) return;
      if (answered(request) || links_.swing(pops_[seat - 1], request, index + 1)) break;
    }
    links_.swing(header_->head, head, first.node);
  }

  // The queue was empty. A helper that saw the request open may yet assign it an item that has come
  // since, but only the one now at the front. So see that one assigned before leaving.
  void withdraw(Link asked) {
    links_.swing(pops_[peer_], asked, kNoNode);
    const Link head = links_.load(header_->head);
    if (links_.load(pops_[peer_]).null() && !is_tail(head)) serve_pop(head, peer_ + 1);
  }

  Header* header_;
  Word* pushes_;    // for each peer, the node that it wants linked
  Word* pops_;      // for each peer, see open_mark()
  Word* carriers_;  // for each index, the node that it travels in
  Node* nodes_;
  LinkFormat links_;
  LinkFormat poppers_;
  IndexShape shape_;
  std::uint32_t peer_;
};

}  // namespace shmq::queues
