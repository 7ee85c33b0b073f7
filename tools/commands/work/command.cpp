#include <cstring>
#include <memory>

#include "tools/commands/work/worker.hpp"
#include "tools/common/queue_command.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

// A job takes three descriptors, and the usual limit is 1024.
constexpr std::size_t kMostJobs = 256;

class Work final : public QueueCommand {
  void declare_own(Syntax& syntax) override {
    syntax.command_line("COMMAND", "the program and its arguments; no shell reads them", command_);
    syntax.number("--jobs", "commands to run at once (default: 1)", policy_.jobs, 1, kMostJobs);
    syntax.text("--output", "QUEUE", "send each command's standard output there, as one message",
                output_);
    syntax.flag("--shutdown", "at the end of the stream, end that of --output too", shutdown_);
    syntax.number("--max-deliveries", "tries for each message (default: 5)", policy_.max_deliveries,
                  1);
    syntax.time("--retry-delay", "how long a failed message rests (default: 100ms)",
                policy_.retry_delay);
    syntax.text("--dead-letter", "QUEUE",
                "where a message goes after its last try (default: it stays, and work fails)",
                dead_letter_);
  }

  int run() override {
    if (shutdown_ && output_.empty()) {
      throw UsageError("--shutdown has no stream to end. Add --output QUEUE, or leave it out.");
    }
    Program program{find_executable(command_.front()), command_, {}};
    shmq::Queue input = open(SHMQ_ACCESS_PEER);
    const auto output = open_outlet("--output", output_, input);
    const auto dead_letter = open_outlet("--dead-letter", dead_letter_, input);
    if (output) program.max_output = output->max_message();

    const Worker::End end = Worker(input, output.get(), dead_letter.get(), program, policy_).run();
    // The stream ends only once every worker has acked, so every result has been sent.
    if (end == Worker::End::of_stream && shutdown_) output->shutdown();
    return end == Worker::End::failed ? kFailed : kDone;
  }

  [[nodiscard]] std::unique_ptr<shmq::Queue> open_outlet(const std::string& option,
                                                         const std::string& outlet,
                                                         const shmq::Queue& input) const {
    if (outlet.empty()) return {};
    auto queue = std::make_unique<shmq::Queue>(open(outlet, SHMQ_ACCESS_PEER));
    if (std::strcmp(queue->stats().name, input.stats().name) == 0) {
      throw UsageError(option + " is " + quote(outlet) +
                       ", the queue being read, so the work would never end. Name another.");
    }
    return queue;
  }

  std::vector<std::string> command_;
  WorkPolicy policy_;
  std::string output_;
  std::string dead_letter_;
  bool shutdown_ = false;
};

const Registration<Work> kWork(
    {"work", "Run a command on each message",
     "qtool work jobs --jobs 4 --output results --shutdown -- tr a-z A-Z",
     "The command has the message on its standard input, and the number of its deliveries in "
     "$SHMQ_DELIVERIES. Exit status 0 acks the message; any other end requeues it. If work is "
     "killed, its commands die with it and their messages go to another worker.\n\n"
     "It runs until the end of the stream. SIGTERM or SIGINT finishes the jobs in hand first."});

}  // namespace
}  // namespace qtool
