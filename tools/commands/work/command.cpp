#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "tools/commands/work/worker.hpp"
#include "tools/common/queue_command.hpp"
#include "tools/common/text.hpp"
#include "tools/stream/destination.hpp"

namespace qtool {
namespace {

constexpr std::size_t kMostJobs = 256;

// Whether the placeholder is in the script of `sh -c SCRIPT`.
bool is_in_shell_script(const std::string& placeholder, const std::vector<std::string>& command) {
  constexpr std::array<std::string_view, 5> kShells{"sh", "bash", "dash", "ksh", "zsh"};
  const std::string name = command.front().substr(command.front().rfind('/') + 1);
  if (std::find(kShells.begin(), kShells.end(), name) == kShells.end()) return false;
  const auto is_script = [&](const std::string& option, const std::string& word) {
    return option.starts_with('-') && option.ends_with('c') &&
           word.find(placeholder) != std::string::npos;
  };
  return std::adjacent_find(command.begin(), command.end(), is_script) != command.end();
}

class Work final : public QueueCommand {
  void declare_own(Syntax& syntax) override {
    syntax.command_line("COMMAND", "the program and its arguments; no shell reads them", command_);
    syntax.number("--jobs", "commands to run at once (default: 1)", policy_.jobs, 1, kMostJobs);
    syntax.flag("--argument", "give the message as the last argument", argument_);
    syntax.text("--replace", "STR", "give the message in place of STR in the arguments",
                placeholder_);
    syntax.flag("--newline", "end the command's input with a newline, for \"while read\"",
                newline_);
    syntax.flag("--persistent", "keep the commands running: each answers message after message",
                policy_.persistent);
    syntax.option("--framing", "FRAMING",
                  "of a persistent command's messages and answers: lines (default), nul or u32",
                  [this](const std::string& word) { framing_ = parse_framing(word); });
    syntax.text("--output", "QUEUE", "send each command's standard output there, as one message",
                output_);
    syntax.flag("--shutdown", "at the end of the stream, end that of --output too", shutdown_);
    syntax.time("--job-timeout", "kill a job that takes longer, and count that as a failure",
                policy_.job_timeout);
    syntax.number("--max-deliveries", "tries for each message (default: 5)", policy_.max_deliveries,
                  1);
    syntax.time("--retry-delay", "how long a failed message rests (default: 100ms)",
                policy_.retry_delay);
    syntax.text("--dead-letter", "QUEUE",
                "where a message goes after its last try (default: it stays, and work fails)",
                dead_letter_);
    syntax.flag("--drain", "stop when the queue is empty", policy_.drain);
    syntax.number("--count", "stop after N messages are done or set aside", policy_.count);
    syntax.flag("--quiet", "show no progress on a terminal", policy_.quiet);
    subscription_.declare(syntax);
    declare_sole(syntax, "be the only receiver of NAME and the only sender to --output");
  }

  int run() override {
    check_options();
    policy_.framing = framing_.value_or(Framing::lines);
    Program program{find_executable(command_.front()), command_, passing(), placeholder_};
    Supervisor supervisor(policy_.jobs);
    WorkQueues queues = open_queues();

    const Worker::End end = Worker(supervisor, queues, std::move(program), policy_).run();
    if (shutdown_ && (end == Worker::End::of_stream || end == Worker::End::enough)) {
      pass_on_shutdown(queues, end == Worker::End::of_stream);
    }
    return end == Worker::End::failed ? kFailed : kDone;
  }

  void check_options() const {
    if (shutdown_ && output_.empty()) {
      throw UsageError("--shutdown has no stream to end. Add --output QUEUE, or leave it out.");
    }
    const std::array ways{argument_, !placeholder_.empty(), newline_, policy_.persistent};
    if (std::count(ways.begin(), ways.end(), true) > 1) {
      throw UsageError(
          "--argument, --replace, --newline and --persistent each say how the command gets a "
          "message. Give only one.");
    }
    if (framing_ && !policy_.persistent) {
      throw UsageError(
          "--framing is for --persistent. Add that, or leave it out: other commands get one "
          "message each.");
    }
    if (framing_ == Framing::whole) {
      throw UsageError(
          "--framing whole cannot tell one answer from the next. Use lines, nul or u32.");
    }
    if (policy_.job_timeout.count() == 0) {
      throw UsageError("--job-timeout 0 would kill every job. For no limit, leave it out.");
    }
    if (!placeholder_.empty()) check_placeholder();
  }

  void check_placeholder() const {
    const auto has_it = [this](const std::string& word) {
      return word.find(placeholder_) != std::string::npos;
    };
    if (std::none_of(command_.begin() + 1, command_.end(), has_it)) {
      throw UsageError(fmt::format(
          "--replace: no argument of {} has {} in it. Put it where the message goes, or use "
          "--argument.",
          quote(command_.front()), quote(placeholder_)));
    }
    if (is_in_shell_script(placeholder_, command_)) {
      report(fmt::format(
          "warning: {} is in a shell's script, so that shell will run messages as code.\n"
          "To keep them text, write: --argument -- sh -c '... \"$1\" ...' sh",
          quote(placeholder_)));
    }
  }

  [[nodiscard]] Program::Passing passing() const {
    if (argument_) return Program::Passing::last_argument;
    if (!placeholder_.empty()) return Program::Passing::in_placeholder;
    return newline_ ? Program::Passing::input_with_newline : Program::Passing::input;
  }

  [[nodiscard]] WorkQueues open_queues() const {
    WorkQueues queues{open_to_receive(subscription_), {}, {}};
    const shmq::Queue& input = queues.input;
    if (!output_.empty()) {
      require_another("--output", queues.output.emplace(open_to_send(output_)), input);
      if (!is_sole()) require_shared_end("--output", *queues.output, input);
      check_output(*queues.output, input);
    }
    if (!dead_letter_.empty()) {
      const shmq::Queue& dead = queues.dead_letter.emplace(open(dead_letter_, SHMQ_ACCESS_PEER));
      require_another("--dead-letter", dead, input);
      if (is_sole() && queues.output &&
          std::string_view(dead.stats().name) == queues.output->stats().name) {
        throw UsageError(
            "--sole keeps --output for the results alone, so it cannot be --dead-letter too. "
            "Name another queue, or leave out --sole.");
      }
      require_shared_end("--dead-letter", dead, input);
      require_keeps_messages("--dead-letter", dead, input);
      require_room_for_longest("--dead-letter", dead, input);
    }
    if (input.stats().topic && subscription_.name().empty()) {
      report(
          fmt::format("warning: {} is a topic. Without --subscription SUB, work gets only what is "
                      "sent while it "
                      "runs, and nobody retries what it leaves undone.",
                      quote(name())));
    }
    return queues;
  }

  static void check_output(const shmq::Queue& output, const shmq::Queue& input) {
    const shmq_queue_stats stats = output.stats();
    // Not with nothing to do: a worker may well start after the others have finished.
    if (stats.shut_down && input.stats().depth > 0) {
      throw Failure(fmt::format(
          "--output {} is shut down, and takes no more results. Create a new queue for them.\n"
          "Every message stays in {}.",
          quote(stats.name), quote(input.stats().name)));
    }
    if (stats.topic && stats.subscriptions == 0) {
      report(
          fmt::format("warning: the topic {} has no subscription, so nobody gets the results yet.\n"
                      "Make one with: qtool subscribe {} SUB",
                      quote(stats.name), stats.name));
    }
  }

  // The stream ends only once every worker has acked, so every result has been sent.
  void pass_on_shutdown(WorkQueues& queues, bool has_seen_end) const {
    const shmq_queue_stats stats = queues.input.stats();
    if (has_seen_end || (stats.shut_down && stats.depth + stats.in_flight == 0)) {
      queues.output->shutdown();
    } else {
      report(fmt::format("the stream of {} has not ended, so --shutdown leaves {} open.",
                         quote(name()), quote(output_)));
    }
  }

  std::vector<std::string> command_;
  WorkPolicy policy_;
  bool argument_ = false;
  std::string placeholder_;
  bool newline_ = false;
  std::optional<Framing> framing_;
  std::string output_;
  std::string dead_letter_;
  bool shutdown_ = false;
  SubscriptionOption subscription_{IfUnnamed::subscribe_privately};
};

const Registration<Work> kWork(
    {"work", "Run a command on each message",
     "qtool work jobs --jobs 4 --output results --shutdown -- tr a-z A-Z\n"
     "qtool work files --drain --dead-letter failed --argument -- gzip --keep --force --\n"
     "qtool work lines --persistent --output shouts -- sed -u 's/$/!/'",
     "The command has the message on its standard input, and the number of its deliveries in "
     "$SHMQ_DELIVERIES. Exit status 0 acks the message; any other end requeues it. If work is "
     "killed, its commands die with it and their messages go to another worker.\n\n"
     "A persistent command reads a message, writes one answer and flushes it, which acks the "
     "message, and then reads the next.\n\n"
     "It runs until the end of the stream, unless --drain or --count stops it sooner. SIGTERM or "
     "SIGINT finishes the jobs in hand first."});

}  // namespace
}  // namespace qtool
