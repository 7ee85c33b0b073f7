#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>

#include "tools/common/descriptor.hpp"
#include "tools/common/queue_command.hpp"
#include "tools/stream/frame_reader.hpp"
#include "tools/stream/stop_signals.hpp"

namespace qtool {
namespace {

// Does not open it: that would disturb the writer of a FIFO.
void require_readable(const std::string& file) {
  const std::string action = "read " + quote(file);
  struct stat status{};
  if (stat(file.c_str(), &status) != 0 || eaccess(file.c_str(), R_OK) != 0) {
    throw system_failure(action);
  }
  if (S_ISDIR(status.st_mode)) throw system_failure(action, EISDIR);
}

class Send final : public QueueCommand {
  void declare_own(Syntax& syntax) override {
    syntax.operands("FILE", "what to send; \"-\" or none is standard input", files_,
                    Need::optional);
    declare_framing(syntax, framing_);
    syntax.time("--timeout", "give up when the queue stays full this long (default: never)",
                timeout_);
    syntax.flag("--shutdown", "end the stream once everything is sent", shutdown_);
    declare_sole(syntax, "be the only sender, which is faster");
  }

  int run() override {
    if (files_.empty()) files_.emplace_back("-");
    catch_stop_signals();
    if (send_files(open_to_send(name()))) return kDone;
    report("interrupted. " + account());
    die_of(stop_signal());
  }

  // False if a signal stopped it.
  bool send_files(shmq::Queue queue) {
    try {
      for (const std::string& file : files_) {
        if (file != "-") require_readable(file);
      }
      for (const std::string& file : files_) {
        if (stop_signal() == 0) send_file(queue, file);
      }
      if (stop_signal() != 0) return false;
      if (shutdown_) queue.shutdown();
      return true;
    } catch (const Failure& failure) {
      if (stop_signal() != 0) return false;
      throw Failure(failure.what() + ('\n' + account()), failure.exit_status());
    } catch (const std::bad_alloc&) {
      throw Failure(kOutOfMemory + ('\n' + account()));
    } catch (const shmq::Error& error) {
      shutdown_ = shutdown_ && error.status() != SHMQ_SHUTDOWN;
      throw Failure(error.what() + ('\n' + account()));
    }
  }

  void send_file(shmq::Queue& queue, const std::string& file) {
    const bool standard = file == "-";
    const std::string source = standard ? "standard input" : quote(file);
    const std::string action = "read " + source;
    const Descriptor input =
        require_descriptor(standard ? dup(STDIN_FILENO) : ::open(file.c_str(), O_RDONLY), action);
    FrameReader reader(
        input.get(), source, framing_, queue.max_message(),
        queue.stats().size != 0 ? "--size (a message may take half)" : "--max-message");
    for (auto batch = reader.next(); !batch.empty(); batch = reader.next()) {
      if (sent_ == 0) warn_if_unheard(queue);
      send_all(queue, batch);
    }
  }

  void send_all(shmq::Queue& queue, std::span<const iovec> messages) {
    while (!messages.empty() && stop_signal() == 0) {
      std::size_t sent = 0;
      const shmq_status status = shmq_send_batch(queue.handle(), messages.data(), messages.size(),
                                                 &sent, timeout_.count());
      sent_ += sent;
      messages = messages.subspan(sent);
      if (status == SHMQ_FULL) throw Failure(describe_timeout(queue), kTimedOut);
      if (status != SHMQ_INTERRUPTED) shmq::require_ok(status);
    }
  }

  [[nodiscard]] std::string describe_timeout(const shmq::Queue& queue) const {
    const Subscriptions subscriptions = queue.subscriptions();
    const std::string awaited = name_those_holding_up(subscriptions);
    const std::string event =
        fmt::format("timed out: {} stayed full for {}", quote(name()), format_time(timeout_));
    if (awaited.empty()) return event + ".\nStart a receiver, or raise --timeout.";
    return fmt::format("{}, waiting for {}.\n{}", event, awaited,
                       remedy_for_holding_up(name(), subscriptions));
  }

  // Whoever takes a topic for a plain queue would lose everything, and never hear of it.
  void warn_if_unheard(const shmq::Queue& queue) const {
    const shmq_queue_stats stats = queue.stats();
    if (!stats.topic || stats.subscriptions != 0 || stats.history != 0) return;
    report(fmt::format(
        "warning: {} is a topic with no subscription, so nobody gets what is sent now.\n"
        "Make one with: qtool subscribe {} SUB",
        quote(name()), name()));
  }

  [[nodiscard]] std::string account() const {
    return fmt::format("Sent {} to {}{}.", counted(sent_, "message"), quote(name()),
                       shutdown_ ? ", and did not shut it down" : "");
  }

  std::vector<std::string> files_;
  Framing framing_ = Framing::lines;
  std::chrono::nanoseconds timeout_{SHMQ_FOREVER};
  bool shutdown_ = false;
  std::uint64_t sent_ = 0;
};

const Registration<Send> kSend(
    {"send", "Send lines, records or whole files",
     "echo hello | qtool send jobs\n"
     "find . -name '*.png' -print0 | qtool send jobs --framing nul --shutdown",
     "Bytes pass unchanged. An empty line is a message, and so is a last line with no newline. It "
     "waits while the queue is full. If it fails, it says how many messages were sent."});

}  // namespace
}  // namespace qtool
