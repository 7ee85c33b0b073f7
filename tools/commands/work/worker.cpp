#include "tools/commands/work/worker.hpp"

#include <fmt/core.h>
#include <poll.h>
#include <sys/signalfd.h>
#include <systemd/sd-daemon.h>

#include <algorithm>
#include <csignal>

#include "tools/common/text.hpp"
#include "tools/stream/stop_signals.hpp"

namespace qtool {
namespace {

std::string_view bytes_of(const shmq_message& message) {
  return {static_cast<const char*>(message.data), message.size};
}

std::string excerpt(const shmq_message& message) {
  constexpr std::size_t kShown = 40;
  return quote(bytes_of(message).substr(0, kShown)) + (message.size > kShown ? "..." : "");
}

Descriptor signals_as_descriptor() {
  sigset_t signals;
  sigemptyset(&signals);
  // If it were ignored, the kernel would discard the commands' exit statuses.
  std::signal(SIGCHLD, SIG_DFL);
  for (const int number : {SIGCHLD, SIGTERM, SIGINT, SIGHUP}) {
    if (!is_ignored(number)) sigaddset(&signals, number);
  }
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  return require_descriptor(signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK),
                            "watch for signals");
}

}  // namespace

Worker::Running::Running(const shmq_message& taken, const Program& program)
    : message(taken), process(program, bytes_of(taken), taken.deliveries) {}

Worker::Worker(shmq::Queue& input, shmq::Queue* output, shmq::Queue* dead_letter, Program program,
               WorkPolicy policy)
    : input_(input),
      name_(quote(input.stats().name)),
      dead_letter_name_(dead_letter != nullptr ? quote(dead_letter->stats().name) : ""),
      program_(std::move(program)),
      policy_(policy),
      signals_(signals_as_descriptor()),
      results_{output, {}},
      dead_letters_{dead_letter, {}} {}

Worker::End Worker::run() {
  sd_notify(0, "READY=1");
  while (true) {
    read_signals();
    collect_ended();
    forward(results_);
    forward(dead_letters_);
    requeue_rested();
    if (has_room() && take_message()) continue;
    if (end_ && in_hand() == 0) return *end_;
    await_event();
  }
}

std::size_t Worker::in_hand() const {
  return running_.size() + results_.parcels.size() + dead_letters_.parcels.size();
}

bool Worker::take_message() {
  shmq_message message;
  const shmq::Status status = shmq::to_status(shmq_acquire(input_.handle(), &message, 0));
  if (status == shmq::Status::shutdown) stop(End::of_stream);
  if (status != shmq::Status::ok) return false;
  // It may be what kills its workers. With nowhere to put it, it gets a try: the command may have
  // been mended since work last stopped at it.
  if (message.deliveries > policy_.max_deliveries && dead_letters_.queue != nullptr) {
    set_aside(message, fmt::format("message {} of {} has had {} deliveries and no ack.",
                                   excerpt(message), name_, message.deliveries - 1));
    return true;
  }
  try {
    running_.emplace_back(message, program_);
  } catch (const Failure& failure) {
    fail(failure.what());
  }
  return true;
}

void Worker::collect_ended() {
  running_.remove_if([this](Running& job) {
    if (!job.process.advance()) return false;
    if (!job.process.failure().empty()) {
      after_failure(job.message, job.process.failure());
    } else if (results_.queue != nullptr) {
      results_.parcels.push_back({job.message, job.process.take_output()});
    } else {
      shmq::require_ok(shmq_ack(input_.handle(), &job.message));
    }
    return true;
  });
}

void Worker::after_failure(const shmq_message& message, const std::string& failure) {
  const std::string event = fmt::format(
      "{} {} on message {} of {} (delivery {}, limit {}).", quote(program_.arguments.front()),
      failure, excerpt(message), name_, message.deliveries, policy_.max_deliveries);
  if (results_.queue == nullptr && is_reader_gone()) {
    // No fault of the message's: going on would use up the tries of every one in the queue.
    fail(event + "\nNobody reads standard output any more. Keep its reader, or give --output.");
  } else if (message.deliveries < policy_.max_deliveries) {
    report(event + " Requeuing it.");
    resting_.push_back({message, Clock::now() + policy_.retry_delay});
  } else if (dead_letters_.queue != nullptr) {
    set_aside(message, event);
  } else {
    fail(event + "\nMend the command, or give --dead-letter QUEUE to set such messages aside.");
  }
}

void Worker::set_aside(const shmq_message& message, const std::string& reason) {
  report(fmt::format("{} Moving it to {}.", reason, dead_letter_name_));
  dead_letters_.parcels.push_back({message, std::string(bytes_of(message))});
}

void Worker::forward(Outlet& outlet) {
  for (; !outlet.parcels.empty(); outlet.parcels.pop_front()) {
    auto& [message, bytes] = outlet.parcels.front();
    const shmq_status status = shmq_send(outlet.queue->handle(), bytes.data(), bytes.size(), 0);
    if (status == SHMQ_FULL) return;
    if (status == SHMQ_OK) {
      shmq::require_ok(shmq_ack(input_.handle(), &message));
    } else {
      fail(shmq_last_error());
    }
  }
}

void Worker::requeue_rested() {
  while (!resting_.empty() && (end_ || resting_.front().until <= Clock::now())) {
    shmq::require_ok(shmq_requeue(input_.handle(), &resting_.front().message));
    resting_.pop_front();
  }
}

void Worker::await_event() {
  std::vector<pollfd> watched;
  const auto watch = [&](int descriptor) { watched.push_back({descriptor, POLLIN, 0}); };
  watch(signals_.get());
  if (has_room()) watch(input_.descriptor(SHMQ_READABLE));
  for (const Running& job : running_) watch(job.process.output_descriptor());
  for (Outlet* outlet : {&results_, &dead_letters_}) {
    if (!outlet->parcels.empty()) watch(outlet->queue->descriptor(SHMQ_WRITABLE));
  }
  int timeout = -1;
  if (!resting_.empty()) {
    const auto rest =
        std::chrono::ceil<std::chrono::milliseconds>(resting_.front().until - Clock::now());
    timeout = static_cast<int>(std::clamp<std::int64_t>(rest.count(), 0, INT32_MAX));
  }
  if (poll(watched.data(), watched.size(), timeout) < 0 && errno != EINTR) {
    throw system_failure("wait for events");
  }
}

void Worker::read_signals() {
  signalfd_siginfo signal{};
  while (read(signals_.get(), &signal, sizeof signal) > 0) {
    if (signal.ssi_signo == SIGCHLD) continue;
    // Not SIGTERM: timeout(1) and others send that twice.
    if (signal.ssi_signo == SIGINT && end_) {
      throw Failure(fmt::format("interrupted. The jobs in hand go back to {}.", name_));
    }
    if (signal.ssi_signo == SIGINT && in_hand() > 0) {
      report(fmt::format("finishing {}. Interrupt again to stop now.", counted(in_hand(), "job")));
    }
    stop(End::stopped);
  }
}

void Worker::stop(End end) {
  if (!end_) sd_notify(0, "STOPPING=1");
  if (!end_ || end == End::failed) end_ = end;
}

void Worker::fail(const std::string& cause) {
  report(fmt::format("{}\nStopping. The message stays in {}.", cause, name_));
  stop(End::failed);
}

}  // namespace qtool
