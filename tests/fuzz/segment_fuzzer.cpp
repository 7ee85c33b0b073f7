// An input picks a real segment, damages it, and then makes calls on it, with more damage between
// them. At the end the queue is repaired, and must work. Time is virtual, so waits cost nothing.
#include "tests/fuzz/segment_fuzzer.hpp"

#include <fcntl.h>
#include <sanitizer/asan_interface.h>
#include <unistd.h>

#include <cstdlib>
#include <cstring>
#include <vector>

#include "queues/api/handle.hpp"
#include "tests/fuzz/images.hpp"
#include "tests/kill/virtual_clock.hpp"

namespace shmq::test {
namespace {

using Bytes = std::vector<std::byte>;

// Each takes another path through a log.
constexpr std::array<std::size_t, 8> kLengths{SIZE_MAX, 0, 40, 200, 40, 3000, 9000, 17'000};

std::vector<shmq_subscription_stats> subscriptions_of(shmq_queue* queue) {
  std::vector<shmq_subscription_stats> all(4);
  std::size_t count = 0;
  shmq_subscriptions(queue, all.data(), all.size(), &count);
  all.resize(std::min(count, all.size()));
  return all;
}

// One handle, with what it holds.
class Session {
 public:
  Session(shmq_queue* queue, const Image& image)
      : queue_(queue),
        image_(image),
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
    subscriptions_of(queue_);
    shmq_missed(queue_);
  }

  // So that the damage finds a window, a run and a spare block in use.
  void warm_up() {
    for (int i = 0; i < 6; ++i) transfer(0, 0, 0);
    transfer(2, 8, 0);
    transfer(3, 0, 0);
    transfer(4, 0, 0);
  }

  void make_call(Input& input) {
    const std::size_t choice = input.byte();
    const shm::Nanos timeout = choice < 128 ? 0 : 3 * shm::kMicrosecond;
    const shm::Nanos start = shm::now();
    if (choice % 16 < 6) {
      transfer(choice % 16, std::min(kLengths[choice / 16 % 8], buffer_.size()), timeout);
      insist(shm::now() - start < 100 * shm::kMillisecond, "a timeout holds");
    } else if (choice % 16 == 11 && choice >= 64) {
      poll(input, timeout);
    } else {
      settle_or_maintain(choice % 16, input);
    }
  }

 private:
  void transfer(std::size_t choice, std::size_t length, shm::Nanos timeout) {
    const iovec whole{buffer_.data(), length};
    const std::array batch{whole, whole, whole};
    std::array<shmq_message, 3> messages;
    shmq_loan loan;
    std::size_t count = 0;
    if (choice == 0 && timeout != 0 && queue_->mapped.log() != nullptr) {
      shmq_send_tracked(queue_, buffer_.data(), length, &receipt_, timeout);
    } else if (choice == 0) {
      shmq_send(queue_, buffer_.data(), length, timeout);
    }
    if (choice == 1) shmq_send_batch(queue_, batch.data(), batch.size(), &count, timeout);
    if (choice == 2 && shmq_reserve(queue_, length, &loan, timeout) == SHMQ_OK) {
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

  // A visit may do damage too, while its poll has a run.
  void poll(Input& input, shm::Nanos timeout) {
    struct Context {
      Session& session;
      Input& input;
    } context{*this, input};
    const auto visit = [](const shmq_message* message, void* erased) {
      constexpr std::array kVerdicts{SHMQ_ACK,
                                     SHMQ_ACK,
                                     SHMQ_ACK,
                                     SHMQ_REQUEUE,
                                     SHMQ_HOLD,
                                     SHMQ_ACK_AND_STOP,
                                     SHMQ_REQUEUE_AND_STOP,
                                     SHMQ_HOLD_AND_STOP};
      const auto& [session, choices] = *static_cast<Context*>(erased);
      session.insist_inside(message->data, message->size);
      const std::size_t choice = choices.byte();
      if (choice >= 160) damage(session.used_, session.image_, choices);
      const shmq_verdict verdict = kVerdicts[choice % kVerdicts.size()];
      if ((verdict & SHMQ_HOLD) != 0) session.held_.push_back(*message);
      return verdict;
    };
    const std::size_t most = 1 + input.below(12);
    std::size_t got = 0;
    shmq_poll(queue_, visit, &context, most, &got, timeout);
    insist(got <= most, "a poll keeps to its max");
  }

  void settle_or_maintain(std::size_t choice, Input& input) {
    shmq_audit audit;
    if (choice == 6 && !loans_.empty()) shmq_commit(queue_, &loans_.back(), loans_.back().size);
    if (choice == 7 && !loans_.empty()) shmq_cancel(queue_, &loans_.back());
    if (choice <= 7 && !loans_.empty()) loans_.pop_back();
    if (choice == 8) shmq_ack_batch(queue_, held_.data(), held_.size());
    if (choice == 8) held_.clear();
    if (choice == 9 && !held_.empty()) shmq_requeue(queue_, &held_.back());
    if (choice == 10) shmq_check(queue_, &audit);
    if (choice == 11) shmq_peek(queue_, 9, [](const shmq_message*, void*) {}, nullptr);
    if (choice == 12) input.byte() == 0 ? shmq_shutdown(queue_) : shmq_recover(queue_);
    if (choice == 13) do_something_rare(input.byte());
    if (choice >= 14) damage(used_, image_, input);
  }

  void do_something_rare(std::size_t choice) {
    const char* name =
        std::array{kPool, kView, "late", static_cast<const char*>(nullptr)}[choice / 8 % 4];
    bool is_acked = false;
    if (choice % 8 == 0) inspect();
    if (choice % 8 == 1) shmq_is_acked(queue_, &receipt_, &is_acked);
    if (choice % 8 == 2 || choice % 8 == 3) shmq_subscribe(queue_, name, choice % 8 == 3);
    if (choice % 8 == 4) shmq_unsubscribe(queue_, name);
    if (choice % 8 > 4) VirtualClock::advance(shm::kSecond);
  }

  void insist_inside(const void* data, std::size_t size) const {
    const auto* start = static_cast<const std::byte*>(data);
    insist(size <= buffer_.size() && start >= used_.data() &&
               start + size <= used_.data() + used_.size(),
           "a slot lies inside the segment");
  }

  shmq_queue* queue_;
  const Image& image_;
  std::span<std::byte> memory_;
  std::span<std::byte> used_;
  Bytes buffer_;
  shmq_receipt receipt_{};
  std::vector<shmq_loan> loans_;
  std::vector<shmq_message> held_;
};

void insist_that_it_works(shmq_queue* queue) {
  shmq_audit audit;
  shmq_check(queue, &audit);
  insist(shmq_recover(queue) == SHMQ_OK, "a damaged queue can be recovered");
  insist(shmq_check(queue, &audit) == SHMQ_OK, "a recovery leaves no damage");
  for (const shmq_subscription_stats& each : subscriptions_of(queue)) {
    insist(shmq_unsubscribe(queue, each.name) == SHMQ_OK, "every subscription can be removed");
  }
  shmq_message message;
  shmq_status status = SHMQ_OK;
  // Not the capacity: damage to the senders' allowance lets in as many as the pool has room for.
  for (std::uint64_t left =
           queue->mapped.log()->layout.pool_bytes / queues::log::RecordHeader::kBytes;
       (status = shmq_acquire(queue, &message, 0)) == SHMQ_OK; --left) {
    insist(left > 0 && shmq_ack(queue, &message) == SHMQ_OK, "a recovered queue can be drained");
  }
  insist(status == SHMQ_EMPTY, "a recovered queue comes to be empty");
  Bytes longest(shmq_max_message(queue), std::byte{'x'});
  insist(shmq_send(queue, longest.data(), longest.size(), 0) == SHMQ_OK,
         "a recovered queue takes the longest message");
  insist(shmq_acquire(queue, &message, 0) == SHMQ_OK && message.size == longest.size() &&
             std::memcmp(message.data, longest.data(), longest.size()) == 0,
         "a recovered queue delivers");
}

// Damage to the header, or one that says "shut down" or "removed", is there to stay. Only a log's
// check looks at every word that its calls depend on.
void repair_and_use(const Image& image, int file) {
  Bytes start(sizeof(queues::Header));
  if (image.targets.empty() || pread(file, start.data(), start.size(), 0) != std::ssize(start) ||
      !std::equal(start.begin(), start.end(), image.bytes.begin())) {
    return;
  }
  shmq_queue* queue = nullptr;
  const shmq_status opened = shmq_open(kFuzzed, &queue);
  if (opened == SHMQ_CORRUPT && lseek(file, 0, SEEK_END) != std::ssize(image.bytes)) return;
  if (opened == SHMQ_REMOVED) return;
  insist(opened == SHMQ_OK, "a queue with a sound header can be opened");
  if (!queue->mapped.control().gate.has(queues::Gate::kShutdown | queues::Gate::kRemoved)) {
    insist_that_it_works(queue);
  }
  shmq_close(queue);
}

void open_and_use(const Image& original, Input& input) {
  const Bytes image = damaged_file(original, input);
  const shm::Descriptor file(open(fuzzed_path().c_str(), O_RDWR | O_CREAT | O_EXCL, 0600));
  const auto size = static_cast<ssize_t>(image.size());
  insist(file && write(file.get(), image.data(), image.size()) == size, "the file can be written");
  shmq_options options;
  shmq_options_init(&options);
  options.wait_policy = SHMQ_WAIT_SLEEP;
  options.access = std::array{SHMQ_ACCESS_PEER,     SHMQ_ACCESS_PEER, SHMQ_ACCESS_PEER,
                              SHMQ_ACCESS_PEER,     SHMQ_ACCESS_PEER, SHMQ_ACCESS_PEER,
                              SHMQ_ACCESS_MAINTAIN, SHMQ_ACCESS_READ}[input.below(8)];
  if (original.is_topic) {
    options.subscription =
        std::array{kPool, kView, static_cast<const char*>(nullptr)}[input.below(3)];
  }
  shmq_queue* queue = nullptr;
  const std::size_t ends =
      original.has_shortcuts && options.access == SHMQ_ACCESS_PEER ? input.below(4) : 0;
  options.sole_sender = (ends & 1) != 0;
  options.sole_receiver = (ends & 2) != 0;
  const shmq_status opened = shmq_open_with(kFuzzed, &options, &queue);
  if (opened == SHMQ_OK) {
    Session session(queue, original);
    session.inspect();
    if (ends != 0) session.warm_up();
    while (options.access != SHMQ_ACCESS_READ && !input.is_over()) session.make_call(input);
  }
  // Taking a sole end is a call on a file that has been accepted, and may meet the damage.
  if ((opened != SHMQ_OK && ends == 0) || options.access == SHMQ_ACCESS_READ) {
    Bytes after(image.size() + 1);
    insist(pread(file.get(), after.data(), after.size(), 0) == size &&
               std::equal(image.begin(), image.end(), after.begin()),
           "a file that is refused, or only read, stays as it is");
  }
  repair_and_use(original, file.get());
  unlink(fuzzed_path().c_str());
}

}  // namespace
}  // namespace shmq::test

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace shmq::test;
  insist(std::getenv("SHMQ_DIR") != nullptr, "$SHMQ_DIR names an empty folder");
  const VirtualClock clock;
  Input input({data, size});
  open_and_use(pick_image(input), input);
  return 0;
}
