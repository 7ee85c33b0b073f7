// A handle on a queue of byte messages. shmq.h says what each call does in full.
#pragma once

#include <shmq/shmq.h>

#include <algorithm>
#include <array>
#include <optional>
#include <shmq/error.hpp>
#include <shmq/message.hpp>
#include <shmq/options.hpp>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace shmq {

/// The bytes of a message to send: text, or any contiguous range of std::byte.
class Bytes {
 public:
  template <std::convertible_to<std::string_view> Text>
  Bytes(const Text& text) : view_(std::as_bytes(std::span(std::string_view(text)))) {}
  template <std::convertible_to<std::span<const std::byte>> Range>
  Bytes(const Range& range) : view_(range) {}
  Bytes(const void* data, std::size_t size) : view_(static_cast<const std::byte*>(data), size) {}

  [[nodiscard]] const std::byte* data() const noexcept { return view_.data(); }
  [[nodiscard]] std::size_t size() const noexcept { return view_.size(); }

 private:
  std::span<const std::byte> view_;
};

/// Calls without a Timeout wait for ever and go on waiting after a signal handler. Calls with one,
/// even `shmq::forever`, give Status::interrupted.
class Queue {
 public:
  static Queue create(const std::string& name, const Options& options = {}) {
    return {shmq_create, name, options};
  }
  static Queue open(const std::string& name, const Options& options = {}) {
    return {shmq_open_with, name, options};
  }
  static Queue open_or_create(const std::string& name, const Options& options = {}) {
    return {shmq_open_or_create, name, options};
  }
  static Queue create_anonymous(const Options& options = {}) {
    return made_by(options, shmq_create_anonymous);
  }
  /// `descriptor` is from share(). The caller keeps it.
  static Queue open_shared(int descriptor, const Options& options = {}) {
    return made_by(options, [&](const shmq_options* chosen, shmq_queue** queue) {
      return shmq_open_shared(descriptor, chosen, queue);
    });
  }
  static void remove(const std::string& name, const std::string& directory = {}) {
    require_ok(shmq_remove_in(directory.c_str(), terminated(name)));
  }

  Queue(Queue&&) noexcept = default;
  Queue& operator=(Queue&&) noexcept = default;
  ~Queue() = default;

  /// A new handle on the same queue, also in a child of fork().
  [[nodiscard]] Queue reopen() const {
    shmq_queue* another = nullptr;
    require_ok(shmq_reopen(handle(), &another));
    return Queue(another);
  }
  /// A new descriptor, which the caller closes.
  [[nodiscard]] int share() const {
    int descriptor = -1;
    require_ok(shmq_share(handle(), &descriptor));
    return descriptor;
  }

  /// Has no result to overlook: it throws Error if the stream has ended.
  void send(Bytes message) {
    require_ok(despite_signals(
        [&] { return shmq_send(handle(), message.data(), message.size(), SHMQ_FOREVER); }));
  }
  Status send(Bytes message, Timeout timeout) {
    return to_status(shmq_send(handle(), message.data(), message.size(), timeout.nanoseconds()));
  }
  Status try_send(Bytes message) { return send(message, no_wait); }

  /// How many were sent, from the front: at least one.
  Result<std::size_t> send_batch(std::span<const iovec> messages, Timeout timeout) {
    std::size_t sent = 0;
    const Status status = to_status(
        shmq_send_batch(handle(), messages.data(), messages.size(), &sent, timeout.nanoseconds()));
    return status == Status::ok ? Result(sent) : Result<std::size_t>(status);
  }

  Result<Loan> reserve(std::size_t size) {
    return filled_by<Loan>([&](Loan& loan) {
      return despite_signals(
          [&] { return shmq_reserve(handle(), size, &loan.loan_, SHMQ_FOREVER); });
    });
  }
  Result<Loan> reserve(std::size_t size, Timeout timeout) {
    return filled_by<Loan>([&](Loan& loan) {
      return shmq_reserve(handle(), size, &loan.loan_, timeout.nanoseconds());
    });
  }
  Result<Loan> try_reserve(std::size_t size) { return reserve(size, no_wait); }

  /// False only at the end of the stream.
  Result<Message> receive() {
    return filled_by<Message>([&](Message& message) {
      return despite_signals(
          [&] { return shmq_acquire(handle(), &message.message_, SHMQ_FOREVER); });
    });
  }
  Result<Message> receive(Timeout timeout) {
    return filled_by<Message>([&](Message& message) {
      return shmq_acquire(handle(), &message.message_, timeout.nanoseconds());
    });
  }
  Result<Message> try_receive() { return receive(no_wait); }

  /// Waits for one message, then appends what is there to `messages`: at most `max`, and 64.
  Status receive_batch(std::vector<Message>& messages, std::size_t max, Timeout timeout) {
    constexpr std::size_t kMost = 64;
    std::array<shmq_message, kMost> taken;
    max = std::min(max, kMost);
    // Room first: nothing may throw between taking a message and owning it.
    if (messages.capacity() < messages.size() + max) messages.reserve((2 * messages.size()) + max);
    std::size_t got = 0;
    const Status status =
        to_status(shmq_acquire_batch(handle(), taken.data(), max, &got, timeout.nanoseconds()));
    for (std::size_t i = 0; i < got; ++i) messages.emplace_back(handle_, taken[i]);
    return status;
  }

  /// Waits for a message, then calls `visit` with a MessageView of each of up to `max`, and gives
  /// their number. `visit` returns a Verdict, or nothing to ack. If it throws, that message is
  /// requeued and the exception leaves the poll. False only at the end of the stream.
  template <class Visit>
  Result<std::size_t> poll(Visit&& visit, std::size_t max) {
    for (;;) {
      const Result<std::size_t> result = poll(visit, max, forever);
      if (result.status() != Status::interrupted) return result;
    }
  }
  template <class Visit>
  Result<std::size_t> poll(Visit&& visit, std::size_t max, Timeout timeout) {
    auto call = [&visit](const MessageView& message) { return detail::verdict_of(visit, message); };
    const auto c_visit = [](const shmq_message* message, void* erased) {
      return static_cast<shmq_verdict>(
          (*static_cast<decltype(call)*>(erased))(MessageView(*message)));
    };
    // A visit may assign to this Queue, or destroy it.
    const detail::SharedHandle handle = handle_;
    std::size_t got = 0;
    const Status status =
        to_status(shmq_poll(handle.get(), c_visit, &call, max, &got, timeout.nanoseconds()));
    return status == Status::ok ? Result(got) : Result<std::size_t>(status);
  }
  template <class Visit>
  Result<std::size_t> try_poll(Visit&& visit, std::size_t max) {
    return poll(visit, max, no_wait);
  }

  /// Makes a named subscription. To receive from it, open a Queue with Options::subscription.
  void subscribe(const std::string& subscription, bool lossy = false) {
    require_ok(shmq_subscribe(handle(), terminated(subscription), lossy));
  }
  /// Starts this handle's private subscription now, and not at its first receive.
  void subscribe_privately(bool lossy = false) {
    require_ok(shmq_subscribe(handle(), nullptr, lossy));
  }
  void unsubscribe(const std::string& subscription) {
    require_ok(shmq_unsubscribe(handle(), terminated(subscription)));
  }
  [[nodiscard]] std::uint64_t missed() const noexcept { return shmq_missed(handle()); }

  void shutdown() { require_ok(shmq_shutdown(handle())); }
  void recover() { require_ok(shmq_recover(handle())); }
  void run_on_queue_node() { require_ok(shmq_run_on_queue_node(handle())); }
  void set_wait_policy(shmq_wait_policy policy) {
    require_ok(shmq_set_wait_policy(handle(), policy));
  }
  [[nodiscard]] int descriptor(shmq_event event) {
    int descriptor = -1;
    require_ok(shmq_descriptor(handle(), event, &descriptor));
    return descriptor;
  }

  [[nodiscard]] std::uint64_t capacity() const noexcept { return shmq_capacity(handle()); }
  [[nodiscard]] std::size_t max_message() const noexcept { return shmq_max_message(handle()); }
  [[nodiscard]] shmq_queue_stats stats() const {
    shmq_queue_stats stats;
    require_ok(shmq_stats(handle(), &stats));
    return stats;
  }
  [[nodiscard]] std::vector<shmq_peer_stats> peers() const {
    std::vector<shmq_peer_stats> peers(stats().max_peers);
    std::size_t count = 0;
    require_ok(shmq_peers(handle(), peers.data(), peers.size(), &count));
    peers.resize(count);
    return peers;
  }

  [[nodiscard]] std::vector<shmq_subscription_stats> subscriptions() const {
    std::vector<shmq_subscription_stats> all(stats().max_subscriptions);
    std::size_t count = 0;
    require_ok(shmq_subscriptions(handle(), all.data(), all.size(), &count));
    all.resize(count);
    return all;
  }

  /// For calls of the C API. The Queue still owns it.
  [[nodiscard]] shmq_queue* handle() const noexcept { return handle_.get(); }

 private:
  using Opener = shmq_status(const char*, const shmq_options*, shmq_queue**);

  explicit Queue(shmq_queue* queue) : handle_(queue) {}
  Queue(Opener* opener, const std::string& name, const Options& options)
      : Queue(made_by(options, [&](const shmq_options* chosen, shmq_queue** queue) {
          return opener(terminated(name), chosen, queue);
        })) {}

  template <class Maker>
  static Queue made_by(const Options& options, Maker maker) {
    terminated(options.subscription);
    const shmq_options c_options = to_c(options);
    shmq_queue* queue = nullptr;
    require_ok(maker(&c_options, &queue));
    return Queue(queue);
  }

  static const char* terminated(const std::string& name) {
    if (name.find('\0') == std::string::npos) return name.c_str();
    throw Error(SHMQ_INVALID, "the name has a NUL byte in it. Use A-Z a-z 0-9 . _ - only.");
  }

  template <class Call>
  static shmq_status despite_signals(Call call) {
    shmq_status status = SHMQ_INTERRUPTED;
    while (status == SHMQ_INTERRUPTED) status = call();
    return status;
  }

  // The library writes a Loan or a Message where the caller will have it. A copy of fields that
  // have only just been stored would stall for longer than the call takes.
  template <class T, class Call>
  Result<T> filled_by(Call call) {
    return {std::in_place, [&](std::optional<T>& value) {
              const shmq_status status = call(value.emplace(handle_));
              if (status == SHMQ_OK) [[likely]] {
                return Status::ok;
              }
              value.reset();
              return to_status(status);
            }};
  }

  detail::SharedHandle handle_;
};

}  // namespace shmq
