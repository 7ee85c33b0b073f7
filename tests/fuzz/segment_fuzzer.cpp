// An input picks a real segment, damages it, and then makes calls on it, with more damage between
// them. Time is virtual, so waits cost nothing.
#include "tests/fuzz/segment_fuzzer.hpp"

#include <fcntl.h>
#include <sanitizer/asan_interface.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <vector>

#include "queues/api/handle.hpp"
#include "queues/segment/testing.hpp"
#include "tests/kill/virtual_clock.hpp"

namespace shmq::test {
namespace {

using Image = std::vector<std::byte>;

constexpr const char* kFuzzed = "fuzzed";

void insist(bool holds, const char* promise) {
  if (holds) return;
  std::fprintf(stderr, "broken: %s (last error: %s)\n", promise, shmq_last_error());
  std::abort();
}

// Gives zeros once it has run out.
class Input {
 public:
  explicit Input(std::span<const std::uint8_t> bytes) : bytes_(bytes) {}

  [[nodiscard]] bool is_over() const { return bytes_.empty(); }
  std::size_t byte() {
    if (is_over()) return 0;
    const std::uint8_t first = bytes_.front();
    bytes_ = bytes_.subspan(1);
    return first;
  }
  std::size_t below(std::size_t limit) {
    const std::size_t low = byte();
    return (limit > 256 ? low + (byte() << 8) : low) % limit;
  }

 private:
  std::span<const std::uint8_t> bytes_;
};

std::string fuzzed_path() { return shm::Location::of(nullptr, kFuzzed).path; }

// A copy of a queue in use. Nobody has the copy's leases, so its peer is dead.
Image make_image(std::size_t algorithm, std::size_t shape) {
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
  const auto memory = queue->mapped.segment().memory();
  Image image(memory.begin(), memory.end());
  shmq_close(queue);
  unlink(fuzzed_path().c_str());
  return image;
}

Image pick_image(Input& input) {
  static std::map<std::pair<std::size_t, std::size_t>, Image> images;
  const std::size_t algorithm = input.below(queues::algorithms().size());
  const std::size_t shape = input.below(32);
  Image& image = images[{algorithm, shape}];
  if (image.empty()) image = make_image(algorithm, shape);
  return image;
}

// Changes one word. Most of a segment is padding, so it aims at the starts of cache lines, and at
// words that are in use.
void damage(std::span<std::byte> bytes, Input& input) {
  const std::span words(reinterpret_cast<std::uint64_t*>(bytes.data()), bytes.size() / 8);
  const auto pick = [&]() -> std::uint64_t& {
    const std::size_t aim = input.below(4);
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

void damage_file(Image& image, Input& input) {
  queues::Header& header = *reinterpret_cast<queues::Header*>(image.data());
  const std::size_t used = queues::Geometry::from_file(image, image.size()).bytes;
  for (std::size_t n = input.below(12); n != 0; --n) damage({image.data(), used}, input);
  const std::size_t mishap = input.below(32);
  if (mishap == 1) damage({image.data(), sizeof(header)}, input);
  if (mishap == 2) {
    header.algorithm = {};
    std::string_view(shmq_algorithm(input.below(queues::algorithms().size()))->name)
        .copy(header.algorithm.data(), header.algorithm.size());
  }
  if (mishap != 3) header.checksum = queues::checksum_of(header);
  if (mishap == 4) image.resize(input.below(2 * image.size()));
}

// One handle, with what it holds.
class Session {
 public:
  explicit Session(shmq_queue* queue)
      : queue_(queue),
        memory_(queue->mapped.segment().memory()),
        used_(memory_.first(queue->mapped.geometry().bytes)),
        buffer_(shmq_max_message(queue)) {
    ASAN_POISON_MEMORY_REGION(used_.data() + used_.size(), memory_.size() - used_.size());
  }
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;
  ~Session() {
    shmq_close(queue_);
    ASAN_UNPOISON_MEMORY_REGION(memory_.data(), memory_.size());
  }

  void inspect() {
    shmq_queue_stats stats;
    std::array<shmq_peer_stats, 2> peers;
    std::size_t count = 0;
    shmq_stats(queue_, &stats);
    shmq_peers(queue_, peers.data(), peers.size(), &count);
  }

  void make_call(Input& input) {
    const std::size_t choice = input.byte();
    const shm::Nanos timeout = choice < 128 ? 0 : 3 * shm::kMicrosecond;
    const shm::Nanos start = shm::now();
    if (choice % 16 < 6) {
      transfer(choice % 16, timeout);
      insist(shm::now() - start < 100 * shm::kMillisecond, "a timeout holds");
    } else {
      settle_or_maintain(choice % 16, input);
    }
  }

 private:
  void transfer(std::size_t choice, shm::Nanos timeout) {
    const iovec whole{buffer_.data(), buffer_.size()};
    const std::array batch{whole, whole, whole};
    std::array<shmq_message, 3> messages;
    shmq_loan loan;
    std::size_t count = 0;
    if (choice == 0) shmq_send(queue_, buffer_.data(), buffer_.size(), timeout);
    if (choice == 1) shmq_send_batch(queue_, batch.data(), batch.size(), &count, timeout);
    if (choice == 2 && shmq_reserve(queue_, buffer_.size(), &loan, timeout) == SHMQ_OK) {
      insist_inside(loan.data, loan.size);
      loans_.push_back(loan);
    }
    if (choice == 3 &&
        shmq_receive(queue_, buffer_.data(), buffer_.size(), &count, timeout) == SHMQ_OK) {
      insist(count <= buffer_.size(), "a message fits the buffer");
    }
    if (choice < 4) return;
    shmq_acquire_batch(queue_, messages.data(), choice == 4 ? 1 : messages.size(), &count, timeout);
    for (const shmq_message& message : std::span(messages).first(count)) {
      insist_inside(message.data, message.size);
      held_.push_back(message);
    }
  }

  void settle_or_maintain(std::size_t choice, Input& input) {
    shmq_audit audit;
    if (choice == 6 && !loans_.empty()) shmq_commit(queue_, &loans_.back(), buffer_.size());
    if (choice == 7 && !loans_.empty()) shmq_cancel(queue_, &loans_.back());
    if (choice <= 7 && !loans_.empty()) loans_.pop_back();
    if (choice == 8) shmq_ack_batch(queue_, held_.data(), held_.size());
    if (choice == 8) held_.clear();
    if (choice == 9 && !held_.empty()) shmq_requeue(queue_, &held_.back());
    if (choice == 10) shmq_check(queue_, &audit);
    if (choice == 11) shmq_peek(queue_, 9, [](const shmq_message*, void*) {}, nullptr);
    if (choice == 12) input.byte() == 0 ? shmq_shutdown(queue_) : shmq_recover(queue_);
    if (choice == 13) input.byte() < 128 ? inspect() : VirtualClock::advance(shm::kSecond);
    if (choice >= 14) damage(used_, input);
  }

  void insist_inside(const void* data, std::size_t size) const {
    const auto* start = static_cast<const std::byte*>(data);
    insist(size <= buffer_.size() && start >= used_.data() &&
               start + size <= used_.data() + used_.size(),
           "a slot lies inside the segment");
  }

  shmq_queue* queue_;
  std::span<std::byte> memory_;
  std::span<std::byte> used_;
  Image buffer_;
  std::vector<shmq_loan> loans_;
  std::vector<shmq_message> held_;
};

void open_and_use(const Image& image, Input& input) {
  const shm::Descriptor file(open(fuzzed_path().c_str(), O_RDWR | O_CREAT | O_EXCL, 0600));
  const auto size = static_cast<ssize_t>(image.size());
  insist(file && write(file.get(), image.data(), image.size()) == size, "the file can be written");
  shmq_options options;
  shmq_options_init(&options);
  options.wait_policy = SHMQ_WAIT_SLEEP;
  options.access = std::array{SHMQ_ACCESS_PEER,     SHMQ_ACCESS_PEER, SHMQ_ACCESS_PEER,
                              SHMQ_ACCESS_PEER,     SHMQ_ACCESS_PEER, SHMQ_ACCESS_PEER,
                              SHMQ_ACCESS_MAINTAIN, SHMQ_ACCESS_READ}[input.below(8)];
  shmq_queue* queue = nullptr;
  const shmq_status opened = shmq_open_with(kFuzzed, &options, &queue);
  if (opened == SHMQ_OK) {
    Session session(queue);
    session.inspect();
    while (options.access != SHMQ_ACCESS_READ && !input.is_over()) session.make_call(input);
  }
  if (opened != SHMQ_OK || options.access == SHMQ_ACCESS_READ) {
    Image after(image.size() + 1);
    insist(pread(file.get(), after.data(), after.size(), 0) == size &&
               std::equal(image.begin(), image.end(), after.begin()),
           "a file that is refused, or only read, stays as it is");
  }
  unlink(fuzzed_path().c_str());
}

}  // namespace
}  // namespace shmq::test

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace shmq::test;
  insist(std::getenv("SHMQ_DIR") != nullptr, "$SHMQ_DIR names an empty folder");
  const VirtualClock clock;
  Input input({data, size});
  Image image = pick_image(input);
  damage_file(image, input);
  open_and_use(image, input);
  return 0;
}
