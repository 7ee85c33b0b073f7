// The workloads that every contender runs: stream, round trip, latency and wake. They are
// templates, so that a message costs no indirect call, and all contenders run the same code.
//
// A contender supplies a Link, which is one direction. The harness makes it, from the Case, before
// it forks. Each process then makes a Link::Sender or a Link::Receiver from the link and its
// Worker. These have blocking calls, for messages of the case's size, of one or more kinds:
//
//               Sender                             Receiver
//   copy        send(message)                      Bytes receive(buffer)
//   zero-copy   std::byte* reserve(), commit()     receive_in_place(visit)
//   batch       send_batch(messages, count)        receive_batch(buffer, max, visit)
//
// receive_in_place() may visit any number of messages, or none. A Receiver that also has receive()
// chooses between them with reads_in_place(). In a stream, a Sender that has flush() may keep
// messages back until that is called.
#pragma once

#include <algorithm>
#include <functional>
#include <memory>
#include <utility>

#include "bench/harness/crew.hpp"
#include "bench/harness/payload.hpp"
#include "bench/harness/system.hpp"
#include "bench/workloads/queue.hpp"

namespace shmq::bench {

// Calls `pass` for the warm-up and for the measurement. With the case's `threads`, the first of
// them runs on a second thread, which then sleeps until the other is over.
void run_passes(Worker& worker, const std::function<void()>& pass);

// Once every message has arrived, the last producer to get here stops each consumer.
void finish_producing(Worker& worker, const Tally& sent, const std::function<void()>& send_stop);
void finish_consuming(Worker& worker, const Tally& received);
Sample transfer_sample(const Case& spec, const Outcome& outcome);

// Visits messages, in the receiver's own way, for as long as `goes_on` says so.
template <class Receiver>
[[gnu::always_inline]] inline void receive_while(Receiver& receiver, std::byte* buffer,
                                                 const auto& goes_on, const auto& visit) {
  if constexpr (requires { receiver.reads_in_place(); }) {
    if (receiver.reads_in_place()) {
      while (goes_on()) receiver.receive_in_place(visit);
      return;
    }
  }
  while (goes_on()) {
    if constexpr (requires { receiver.receive(buffer); }) {
      visit(receiver.receive(buffer));
    } else {
      receiver.receive_in_place(visit);
    }
  }
}

// `lengths` verifies a message and gives its tag, as a Pattern does.
template <class Receiver>
[[gnu::always_inline]] inline Tally receive_until_stop(Receiver& receiver, Worker& worker,
                                                       const auto& lengths, std::byte* buffer) {
  const Case& spec = worker.spec();
  Inbox inbox(spec.producers, keeps_order(spec));
  const auto visit = [&](Bytes message) __attribute__((always_inline)) {
    const Tag tag = lengths.read(message);
    tag == kStopTag ? inbox.close() : inbox.accept(tag);
  };
  const auto goes_on = [&]() __attribute__((always_inline)) {
    worker.report(inbox.tally().count);
    return inbox.is_open();
  };
  if constexpr (requires { receiver.receive_batch(buffer, spec.batch, visit); }) {
    if (spec.batch > 1) {
      while (goes_on()) receiver.receive_batch(buffer, spec.batch, visit);
      return inbox.tally();
    }
  }
  receive_while(receiver, buffer, goes_on, visit);
  return inbox.tally();
}

// When the messages of the latency and wake workloads go out, and how late they arrive.
class Pacer {
 public:
  explicit Pacer(Worker& worker);
  // Waits until the message is due. False if the pass has no such message.
  bool await_turn(Tag tag);
  void arrived(Tag tag);
  void finish();

 private:
  [[nodiscard]] std::int64_t due(Tag tag) const;

  Worker& worker_;
  std::int64_t sleeps_;
  std::unique_ptr<Histogram> delays_ = std::make_unique<Histogram>();
};

template <class Link, bool kZeroCopy>
class Transfer {
  using Sender = typename Link::Sender;
  using Receiver = typename Link::Receiver;
  static constexpr bool kBatches = requires { &Sender::send_batch; };
  // Messages between two looks at the time.
  static constexpr std::size_t kBlock = 32;
  // A block of round trips above this size could take so long that it would seem stuck.
  static constexpr std::size_t kSlowSize = 1 << 20;

 public:
  explicit Transfer(Worker& worker)
      : worker_(worker),
        spec_(worker.spec()),
        block_(spec_.batch > 1 ? spec_.batch
                               : std::clamp<std::size_t>(8192 / spec_.size, 1, kBlock)),
        out_(block_ * spec_.size),
        in_(spec_.batch * spec_.size) {}

  void one_way(Link& link) {
    const bool paced = spec_.workload != Workload::stream;
    if (worker_.is_producer()) {
      Sender sender(link, worker_);
      run_passes(worker_, [&] {
        const Tally sent = paced ? produce_paced(sender) : produce(sender);
        flush(sender);
        finish_producing(worker_, sent, [&] {
          put(sender, Pattern(spec_), kStopTag);
          flush(sender);
        });
      });
    } else {
      Receiver receiver(link, worker_);
      run_passes(worker_, [&] {
        finish_consuming(worker_, paced ? consume_paced(receiver) : consume(receiver));
      });
    }
  }

  void two_way(Link& requests, Link& replies) {
    const bool asks = worker_.is_producer();
    Receiver receiver(asks ? replies : requests, worker_);
    Sender sender(asks ? requests : replies, worker_);
    run_passes(worker_, [&] { asks ? ask(sender, receiver) : answer(sender, receiver); });
  }

 private:
  static void flush(Sender& sender) {
    if constexpr (requires { sender.flush(); }) sender.flush();
  }

  [[gnu::always_inline]] void put(Sender& sender, const Pattern& pattern, Tag tag) {
    if constexpr (kZeroCopy) {
      pattern.write(sender.reserve(), tag);
      sender.commit();
    } else {
      pattern.write(out_.data(), tag);
      sender.send(out_.data());
    }
  }

  // For when no more than one message can be on its way.
  [[gnu::always_inline]] Tag take(Receiver& receiver, const Pattern& pattern) {
    Tag tag = 0;
    bool waits = true;
    receive_while(
        receiver, in_.data(), [&] { return waits; },
        [&](Bytes message) __attribute__((always_inline)) {
          tag = pattern.read(message);
          if (!std::exchange(waits, false)) reject(tag, "was a second reply");
        });
    return tag;
  }

  [[gnu::noinline]] Tally produce(Sender& sender) {
    const Pattern pattern(spec_);
    Tally sent;
    Tag tag = make_tag(worker_.index(), 0);
    do {
      // A block is written first and sent afterwards. A copy of what was only just written would
      // wait for every earlier store, and so for the queue's cache misses.
      std::byte* message = out_.data();
      for (std::size_t left = block_; left > 0; --left, ++tag, message += pattern.size()) {
        kZeroCopy ? put(sender, pattern, tag) : pattern.write(message, tag);
        sent.add(tag);
      }
      if constexpr (!kZeroCopy) send_block(sender, pattern.size());
    } while (!worker_.time_is_up());
    return sent;
  }

  [[gnu::always_inline]] void send_block(Sender& sender, std::size_t size) {
    const std::byte* message = out_.data();
    if constexpr (kBatches) {
      if (spec_.batch > 1) return sender.send_batch(message, block_);
    }
    for (std::size_t left = block_; left > 0; --left, message += size) sender.send(message);
  }

  [[gnu::noinline]] Tally consume(Receiver& receiver) {
    return receive_until_stop(receiver, worker_, Pattern(spec_), in_.data());
  }

  Tally produce_paced(Sender& sender) {
    const Pattern pattern(spec_);
    Pacer pacer(worker_);
    Tally sent;
    for (Tag tag = make_tag(worker_.index(), 0); pacer.await_turn(tag); ++tag) {
      put(sender, pattern, tag);
      sent.add(tag);
    }
    return sent;
  }

  Tally consume_paced(Receiver& receiver) {
    const Pattern pattern(spec_);
    Inbox inbox(spec_.producers, keeps_order(spec_));
    Pacer pacer(worker_);
    const auto visit = [&](Bytes message) {
      const Tag tag = pattern.read(message);
      if (tag == kStopTag) return inbox.close();
      pacer.arrived(tag);
      inbox.accept(tag);
      worker_.report(inbox.tally().count);
    };
    receive_while(receiver, in_.data(), [&] { return inbox.is_open(); }, visit);
    pacer.finish();
    return inbox.tally();
  }

  [[gnu::noinline]] void ask(Sender& sender, Receiver& receiver) {
    const Pattern pattern(spec_);
    Tag tag = make_tag(0, 0);
    pattern.write(out_.data(), tag);
    const auto round_trip = [&]() __attribute__((always_inline)) {
      if constexpr (kZeroCopy) {
        put(sender, pattern, tag);
      } else {
        sender.send(out_.data());
        pattern.write(out_.data(), tag + 1);  // while the request is on its way
      }
      if (take(receiver, pattern) != tag) reject(tag, "got another's reply");
      ++tag;
    };
    // Blocks timed as a whole give the mean, without the cost of the clock. Between them, blocks
    // timed trip by trip give the percentiles.
    const auto trips = std::make_unique<Histogram>();
    const std::size_t block = spec_.size > kSlowSize ? 1 : kBlock;
    std::int64_t in_whole_blocks = 0;
    do {
      const std::int64_t start = now();
      for (std::size_t left = block; left > 0; --left) round_trip();
      std::int64_t before = now();
      in_whole_blocks += before - start;
      for (std::size_t left = block; left > 0; --left) {
        round_trip();
        const std::int64_t after = now();
        trips->add(after - before);
        before = after;
      }
      worker_.report(number_of(tag));
    } while (!worker_.time_is_up());
    worker_.stop_clock();
    put(sender, pattern, kStopTag);
    worker_.pass().totals[0] = in_whole_blocks;
    trips->move_into(worker_.pass().times[0]);
  }

  [[gnu::noinline]] void answer(Sender& sender, Receiver& receiver) {
    const Pattern pattern(spec_);
    bool open = true;
    const auto reply = [&](Bytes request) __attribute__((always_inline)) {
      if (Pattern::tag_of(request.data()) == kStopTag) {
        open = false;
      } else if constexpr (kZeroCopy) {
        put(sender, pattern, pattern.read(request));
      } else {
        sender.send(request.data());
        pattern.read(request);
      }
    };
    receive_while(receiver, in_.data(), [&] { return open; }, reply);
  }

  Worker& worker_;
  const Case& spec_;
  std::size_t block_;
  Buffer out_;
  Buffer in_;
};

template <class Link, bool kZeroCopy = false>
Sample run_transfer(const Case& spec) {
  using Loops = Transfer<Link, kZeroCopy>;
  Link link(spec);
  if (spec.workload != Workload::round_trip) {
    return transfer_sample(spec, run_crew(spec, [&](Worker& self) { Loops(self).one_way(link); }));
  }
  Case way_back = spec;
  way_back.queue.clear();
  // An existing queue may have a ceiling of many gigabytes.
  if (!spec.queue.empty()) way_back.queue_size = std::min(spec.queue_size, usual_queue_size(spec));
  Link replies(way_back);
  return transfer_sample(spec,
                         run_crew(spec, [&](Worker& self) { Loops(self).two_way(link, replies); }));
}

}  // namespace shmq::bench
