// A stream of messages of many lengths. It needs a Link, as in transfer.hpp, whose Sender also has
// send(message, size).
#pragma once

#include <array>
#include <cmath>

#include "bench/workloads/transfer.hpp"

namespace shmq::bench {

// From 8 bytes to the case's size, with as many in each doubling as in any other. A message's
// number gives its length, so a receiver can verify that too.
class MixedLengths {
 public:
  explicit MixedLengths(const Case& spec) : first_line_(spec.first_line) {
    const double range = static_cast<double>(spec.size) / sizeof(Tag);
    Dice dice(0);
    for (std::size_t at = 0; at < kCount; ++at) {
      const double share = static_cast<double>(at) / (kCount - 1);
      sizes_[at] = static_cast<std::uint32_t>(std::lround(sizeof(Tag) * std::pow(range, share)));
      mean_ += static_cast<double>(sizes_[at]) / kCount;
      std::swap(sizes_[at], sizes_[dice.roll(static_cast<std::uint32_t>(at) + 1)]);
    }
  }

  [[nodiscard]] double mean() const { return mean_; }

  [[nodiscard]] Pattern pattern_of(Tag tag) const {
    const std::size_t size = sizes_[tag % kCount];
    return {size, first_line_ ? std::min(size, kLine) : size};
  }

  // The tag of an intact message. Throws Failure for any other.
  [[gnu::always_inline]] Tag read(Bytes message) const {
    if (message.size() < sizeof(Tag)) reject_size(message.size(), sizeof(Tag));
    return pattern_of(Pattern::tag_of(message.data())).read(message);
  }

 private:
  // Too many for a branch predictor to learn.
  static constexpr std::size_t kCount = 1 << 14;

  std::vector<std::uint32_t> sizes_ = std::vector<std::uint32_t>(kCount);
  double mean_ = 0;
  bool first_line_;
};

template <class Link>
class MixedStream {
 public:
  MixedStream(Worker& worker, const MixedLengths& lengths)
      : worker_(worker), lengths_(lengths), buffer_(kBlockBytes + worker.spec().size + kLine) {}

  void produce(Link& link) {
    typename Link::Sender sender(link, worker_);
    run_passes(worker_, [&] {
      Tally sent;
      do {
        send_block(sender, sent);
      } while (!worker_.time_is_up());
      finish_producing(worker_, sent, [&] {
        const Pattern pattern = lengths_.pattern_of(kStopTag);
        pattern.write(buffer_.data(), kStopTag);
        sender.send(buffer_.data(), pattern.size());
      });
    });
  }

  void consume(Link& link) {
    typename Link::Receiver receiver(link, worker_);
    run_passes(worker_, [&] {
      finish_consuming(worker_, receive_until_stop(receiver, worker_, lengths_, buffer_.data()));
    });
  }

 private:
  static constexpr std::size_t kBlockBytes = 8192;

  static std::size_t stride(std::size_t size) { return (size + kLine - 1) / kLine * kLine; }

  // Written first and sent afterwards, for the same reason as in Transfer::produce.
  void send_block(typename Link::Sender& sender, Tally& sent) {
    const Tag first = make_tag(worker_.index(), sent.count);
    Tag end = first;
    for (std::size_t at = 0; at < kBlockBytes; ++end) {
      const Pattern pattern = lengths_.pattern_of(end);
      pattern.write(buffer_.data() + at, end);
      at += stride(pattern.size());
    }
    const std::byte* message = buffer_.data();
    for (Tag tag = first; tag != end; ++tag) {
      const std::size_t size = lengths_.pattern_of(tag).size();
      sender.send(message, size);
      sent.add(tag);
      message += stride(size);
    }
  }

  Worker& worker_;
  const MixedLengths& lengths_;
  Buffer buffer_;
};

template <class Link>
Sample run_mixed(Case spec) {
  const MixedLengths lengths(spec);
  Link link(spec);
  // For the warm-up: more of these messages make one lap.
  spec.capacity *= static_cast<std::uint64_t>(static_cast<double>(spec.size) / lengths.mean());
  const Outcome outcome = run_crew(spec, [&](Worker& worker) {
    MixedStream<Link> stream(worker, lengths);
    worker.is_producer() ? stream.produce(link) : stream.consume(link);
  });
  return outcome.with_costs({{&metric::kMessageRate, outcome.rate()},
                             {&metric::kByteRate, outcome.rate() * lengths.mean()}},
                            metric::kCpuPerMessage);
}

// For a contender that takes messages of any length.
template <class Link>
Sample run_any_length(const Case& spec) {
  return spec.workload == Workload::mixed ? run_mixed<Link>(spec) : run_transfer<Link>(spec);
}

}  // namespace shmq::bench
