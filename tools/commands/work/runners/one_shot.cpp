#include "tools/commands/work/runners/one_shot.hpp"

#include <fmt/core.h>
#include <sys/mman.h>

#include <csignal>

namespace qtool {
namespace {

using Kind = Verdict::Kind;

// A file, not a pipe: the command may seek in it or leave it unread, and nobody has to feed it.
Descriptor input_for(const Program& program, std::string_view message) {
  constexpr std::string_view kAction = "copy a message for the command";
  Descriptor file = require_descriptor(memfd_create("message", MFD_CLOEXEC), kAction);
  off_t end = 0;
  const auto append = [&](std::string_view bytes) {
    while (!bytes.empty()) {
      const ssize_t size = pwrite(file.get(), bytes.data(), bytes.size(), end);
      if (size < 0) throw system_failure(kAction);
      bytes.remove_prefix(static_cast<std::size_t>(size));
      end += size;
    }
  };
  if (!program.takes_argument()) append(message);
  if (program.passing == Program::Passing::input_with_newline && !message.ends_with('\n')) {
    append("\n");
  }
  return file;
}

}  // namespace

void OneShotRunner::start(std::string_view message, std::uint32_t deliveries) {
  const Program& program = context_.program;
  const std::vector<std::string> arguments = program.arguments_for(message);
  const Descriptor input = input_for(program, message);
  std::optional<Pipe> pipe;
  const int output = context_.max_result ? pipe.emplace().writer.get() : STDOUT_FILENO;
  job_.emplace(context_, Launch{program.path, arguments, deliveries, input.get(), output});
  job_->output_id = file_id_of(output);
  if (pipe) job_->output = non_blocking(std::move(pipe->reader));
}

void OneShotRunner::watch(Events& events) const {
  if (!job_) return;
  job_->session.watch(events);
  if (job_->verdict) return;
  events.watch(job_->output.get());
  events.wake_at(later(job_->start, context_.job_timeout));
  if (job_->leftovers) job_->leftovers->watch(events);
}

std::optional<Verdict> OneShotRunner::advance(const Events& events) {
  if (!job_) return {};
  if (!job_->verdict) job_->verdict = judge(events);
  if (!job_->verdict || !job_->session.kill_all()) return {};
  Verdict verdict = std::move(*job_->verdict);
  if (verdict.kind == Kind::failed && job_->session.has_lost_log()) verdict.kind = Kind::blameless;
  job_.reset();
  return verdict;
}

std::optional<Verdict> OneShotRunner::judge(const Events& events) {
  const bool has_more = events.is_ready(job_->output.get()) && collect_output(events.now());
  if (job_->result.size() > context_.max_result.value_or(0)) return Verdict{Kind::too_long};
  if (job_->session.has_command_ended()) {
    if (!job_->session.has_succeeded()) return judge_failure();
    if (auto verdict = has_more ? std::nullopt : await_whole_result(events.now())) return verdict;
  }
  return context_.check_time(job_->start, events.now());
}

Verdict OneShotRunner::judge_failure() const {
  // A service manager may send its SIGTERM to every process.
  if (context_.stopped_at && job_->session.was_ended_by(SIGTERM)) {
    return {Kind::abandoned, context_.name() + " got the SIGTERM too"};
  }
  return {Kind::failed, job_->session.describe_end()};
}

bool OneShotRunner::collect_output(Clock::time_point now) {
  if (read_some(job_->output, job_->result) == 0) return false;
  if (job_->leftovers) job_->leftovers->note_output(now);
  return true;
}

std::optional<Verdict> OneShotRunner::await_whole_result(Clock::time_point now) {
  Job& job = *job_;
  const bool is_collected = context_.max_result.has_value();
  if (!job.leftovers) {
    job.leftovers.emplace(job.session, context_.console, job.output_id, is_collected);
    if (!job.result.empty()) job.leftovers->note_output(now);
  }
  if (is_collected && !job.output) job.leftovers->note_end_of_output();
  if (!job.leftovers->may_write_more(now)) {
    // The last writer may have written and left during that look.
    if (collect_output(now)) return {};
    return Verdict{Kind::done, std::move(job.result)};
  }
  const std::string wait = fmt::format("{} has ended, but {} may have more of its output",
                                       context_.name(), job.leftovers->awaited());
  const Clock::time_point quiet_since = job.leftovers->quiet_since();
  // Longer than the grace alone, so that an idle process is killed first and the job is done.
  if (context_.stopped_at && now >= *context_.stopped_at + kStopGrace + kLongWait / 2) {
    return Verdict{Kind::abandoned, wait};
  }
  if (now >= quiet_since + kLongWait * 3 / 2 && !std::exchange(job.has_reported_wait, true)) {
    context_.console.say(wait +
                         ". Waiting for the rest of the result.\n"
                         "If it has none, redirect its output, or set a limit with --job-timeout.");
  }
  return {};
}

}  // namespace qtool
