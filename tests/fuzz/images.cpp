#include "tests/fuzz/images.hpp"

#include <unistd.h>

#include <array>
#include <map>

#include "queues/api/handle.hpp"
#include "queues/segment/testing.hpp"

namespace shmq::test {
namespace {

namespace log = queues::log;

std::vector<std::size_t> targets_in(const queues::MappedQueue& queue) {
  constexpr std::size_t kWord = sizeof(std::uint64_t);
  const log::Log& log = *queue.log();
  const log::Layout& layout = log.layout;
  const auto* words = reinterpret_cast<const std::uint64_t*>(log.pool - layout.pool);
  std::vector<std::size_t> targets;
  const auto add = [&](std::uint64_t offset, std::uint64_t bytes) {
    for (auto at = offset; at < offset + bytes; at += kWord) targets.push_back(at / kWord);
  };
  // The payloads are zeros.
  for (std::size_t at = sizeof(queues::Header); at < layout.end; at += kWord) {
    if (words[at / kWord] != 0) add(at, kWord);
  }
  add(layout.tail, sizeof(log::Tail));
  add(layout.chain, 3 * kWord);
  add(layout.notices, 3 * kWord);
  for (std::size_t index = 0; index < log.subscriptions.size(); ++index) {
    const std::uint64_t start = layout.subscriptions + (index * sizeof(log::Subscription));
    add(start, queues::kApart + (6 * kWord));
    if (layout.shape.has_shortcuts) {
      add(layout.extras + (index * sizeof(log::SubscriptionExtra)), 5 * kWord);
    }
  }
  // Those of the peers that a session has, which may be zero now.
  add(layout.receivers, 2 * sizeof(log::ReceiverRecord));
  for (log::BlockId id = 1; id <= layout.units; ++id) {
    if (log.is_block(id)) add(layout.pool + ((id - 1) * layout.unit), layout.first_record);
  }
  return targets;
}

Image copy_of(shmq_queue* queue) {
  const auto memory = queue->mapped.segment().memory();
  Image image{{memory.begin(), memory.end()}, {}, queue->mapped.geometry().is_topic()};
  if (queue->mapped.log() != nullptr) image.targets = targets_in(queue->mapped);
  image.has_shortcuts =
      queue->mapped.log() != nullptr && queue->mapped.log()->layout.shape.has_shortcuts;
  return image;
}

void close_and_remove(shmq_queue* queue) {
  shmq_close(queue);
  unlink(fuzzed_path().c_str());
}

Image take_image(shmq_queue* queue) {
  Image image = copy_of(queue);
  close_and_remove(queue);
  return image;
}

Image image_with_capacity(std::size_t algorithm, std::size_t shape) {
  shmq_options options;
  shmq_options_init(&options);
  options.algorithm = shmq_algorithm(algorithm)->name;
  options.capacity = std::array{1U, 2U, 4U, 8U}[shape % 4];
  options.max_message = std::array{8U, 100U}[shape / 4 % 2];
  options.max_peers = 3;
  queues::testing::first_ticket = std::array{0ULL, ~2ULL}[shape / 8 % 2];
  shmq_queue* queue = nullptr;
  insist(shmq_create(kFuzzed, &options, &queue) == SHMQ_OK, "a good queue can be made");
  for (int i = 0; i < 5; ++i) shmq_send(queue, "message", 7, 0);
  shmq_message message;
  shmq_loan loan;
  if (shmq_acquire(queue, &message, 0) == SHMQ_OK) shmq_ack(queue, &message);
  if (shape / 16 % 2 == 1) {
    shmq_reserve(queue, 1, &loan, 0);
    shmq_acquire(queue, &message, 0);
  }
  return take_image(queue);
}

// Leaves a held message and a returned one in blocks that the others go round.
void use_for_long(shmq_queue* queue) {
  static const std::array<std::byte, 20'000> kZeros{};
  std::array<shmq_message, 2> kept{};
  shmq_message message;
  for (shmq_message& each : kept) {
    shmq_send(queue, kZeros.data(), 3000, 0);
    shmq_acquire(queue, &each, 0);
  }
  for (std::size_t sent = 0; sent < shmq_max_message(queue) * 2; sent += 9000) {
    shmq_send(queue, kZeros.data(), 9000, 0);
    if (shmq_acquire(queue, &message, 0) == SHMQ_OK) shmq_ack(queue, &message);
  }
  shmq_requeue(queue, kept.data());
  shmq_send(queue, kZeros.data(), kZeros.size(), 0);
}

// Takes the image in a visit, in mid-run. Unless the handle is a sole receiver, another has just
// left unseen messages.
Image image_in_run(shmq_queue* queue, const shmq_options& options) {
  struct Context {
    shmq_queue* queue;
    shmq_queue* other;
    Image image;
  } context{queue, nullptr, {}};
  if (!options.sole_receiver) shmq_reopen(queue, &context.other);
  const auto visit = [](const shmq_message* /*message*/, void* erased) {
    Context& own = *static_cast<Context*>(erased);
    if (log::Run::of(own.queue->mapped.log()->receivers[0]).is_over()) return SHMQ_ACK;
    const auto stop = [](const shmq_message*, void*) { return SHMQ_ACK_AND_STOP; };
    std::size_t got = 0;
    for (int i = 0; i < 4; ++i) shmq_send(own.queue, "", 0, 0);
    if (own.other != nullptr) shmq_poll(own.other, stop, nullptr, 3, &got, 0);
    own.image = copy_of(own.queue);
    return SHMQ_ACK_AND_STOP;
  };
  for (int polls = 0; context.image.bytes.empty(); ++polls) {
    insist(polls < 20, "a poll comes to have a run");
    for (int i = 0; i < 4; ++i) shmq_send(queue, "", 0, 0);
    std::size_t got = 0;
    shmq_poll(queue, visit, &context, 3, &got, 0);
  }
  shmq_close(context.other);
  close_and_remove(queue);
  return context.image;
}

Image image_with_size(std::size_t shape) {
  const auto has = [shape](int bit) { return (shape >> bit & 1) != 0; };
  shmq_options options;
  shmq_options_init(&options);
  options.grow = has(0) && has(1);
  options.size = options.grow ? 512 << 10 : 64 << 10;
  options.max_messages = has(0) && !has(1) ? 8 : 0;
  options.max_peers = 3;
  // A quarter each: format 2, and format 3 with no sole end, with a sole sender, and with both.
  options.format_version = has(5) || has(6) ? 3 : 2;
  options.sole_sender = has(6);
  options.sole_receiver = has(5) && has(6);
  if (has(2)) {
    options.topic = true;
    options.max_subscriptions = 4;
    options.history = has(1) ? 2 : 0;
    options.subscription = kPool;
  }
  shmq_queue* queue = nullptr;
  insist(shmq_create(kFuzzed, &options, &queue) == SHMQ_OK, "a good queue can be made");
  if (options.topic) shmq_subscribe(queue, kView, true);
  if (has(3)) use_for_long(queue);
  const std::array<std::byte, 3000> zeros{};
  for (const std::size_t length : {0U, 40U, 3000U, 3000U, 200U}) {
    shmq_send(queue, zeros.data(), length, 0);
  }
  shmq_message message;
  shmq_loan loan;
  if (shmq_acquire(queue, &message, 0) == SHMQ_OK) shmq_ack(queue, &message);
  if (has(4)) {
    shmq_reserve(queue, 1000, &loan, 0);
    shmq_acquire(queue, &message, 0);
  }
  if (options.format_version == 2) return take_image(queue);
  if (shmq_reserve(queue, 8, &loan, 0) == SHMQ_OK && !has(4)) shmq_cancel(queue, &loan);
  // With a bound there are no runs.
  if (options.max_messages != 0) return take_image(queue);
  return image_in_run(queue, options);
}

}  // namespace

std::string fuzzed_path() { return shm::Location::of(nullptr, kFuzzed).path; }

const Image& pick_image(Input& input) {
  static std::map<std::pair<std::size_t, std::size_t>, Image> images;
  // Half of the inputs are for sized queues and topics.
  const std::size_t algorithms = queues::algorithms().size();
  const std::size_t algorithm = std::min(input.below(2 * algorithms), algorithms);
  const std::size_t shape = input.below(algorithm < algorithms ? 32 : 128);
  Image& image = images[{algorithm, shape}];
  if (image.bytes.empty()) {
    image = algorithm < algorithms ? image_with_capacity(algorithm, shape) : image_with_size(shape);
  }
  return image;
}

// Most of a segment is padding, so it aims at the starts of cache lines, and at
// words that are in use.
void damage(std::span<std::byte> bytes, const Image& image, Input& input) {
  const std::span words(reinterpret_cast<std::uint64_t*>(bytes.data()), bytes.size() / 8);
  const auto pick = [&]() -> std::uint64_t& {
    const std::size_t aim = input.below(4);
    if (aim != 0 && !image.targets.empty()) {
      return words[image.targets[input.below(image.targets.size())] % words.size()];
    }
    std::size_t at = input.below(words.size());
    if (aim == 1) at -= at % 8;
    while (aim >= 2 && words[at] == 0 && at + 1 < words.size()) ++at;
    return words[at];
  };
  std::uint64_t& word = pick();
  const std::size_t how = input.below(7);
  const std::uint64_t value = how == 6 ? pick() : input.byte();
  const std::uint64_t shift = value % 64;
  word = std::array{value,
                    ~value,
                    word ^ (std::uint64_t{1} << shift),
                    word + (std::uint64_t{1} << shift),
                    word - (std::uint64_t{1} << shift),
                    (word & ~std::uint64_t{0xff}) | value,
                    value}[how];
}

std::vector<std::byte> damaged_file(const Image& image, Input& input) {
  std::vector<std::byte> file = image.bytes;
  queues::Header& header = *reinterpret_cast<queues::Header*>(file.data());
  const std::size_t used = queues::Geometry::from_file(file, file.size()).bytes;
  for (std::size_t n = input.below(12); n != 0; --n) damage({file.data(), used}, image, input);
  const std::size_t mishap = input.below(32);
  if (mishap == 1) damage({file.data(), sizeof(header)}, {}, input);
  if (mishap == 2) {
    header.algorithm = {};
    std::string_view(shmq_algorithm(input.below(queues::algorithms().size()))->name)
        .copy(header.algorithm.data(), header.algorithm.size());
  }
  if (mishap != 3) header.checksum = queues::checksum_of(header);
  if (mishap == 4) file.resize(input.below(2 * file.size()));
  return file;
}

}  // namespace shmq::test
