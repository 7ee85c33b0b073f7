#include "tools/commands/work/processes/leftovers.hpp"

#include <algorithm>
#include <csignal>

namespace qtool {
namespace {

using namespace std::chrono_literals;

constexpr auto kIdleLimit = 2s;
// A job that has written nothing yet more likely has its result still to come.
constexpr auto kIdleLimitWithoutOutput = 10s;
// A child that was just forked has not yet set up its pipes, and looks like neither kind.
constexpr auto kLongestSetUp = 1s;
constexpr auto kSlowestLooks = 250ms;

bool has_writer(const std::vector<OpenFile>& files, FileId id) {
  return std::any_of(files.begin(), files.end(),
                     [&](const OpenFile& file) { return file.id == id && file.writes; });
}

// Whether `files` has the reading end of a pipe that the job made, and `others` no writing end.
bool reads_pipe_of_job(const std::vector<OpenFile>& files, const std::vector<OpenFile>& others) {
  // Such as make's job server, which every process inherits.
  static const std::vector<OpenFile> inherited = own_open_files();
  return std::any_of(files.begin(), files.end(), [&](const OpenFile& file) {
    const auto is_same = [&](const OpenFile& other) { return other.id == file.id; };
    return file.is_pipe && file.reads && !has_writer(others, file.id) &&
           std::none_of(inherited.begin(), inherited.end(), is_same);
  });
}

}  // namespace

Leftovers::Leftovers(const Session& session, Console& console, FileId output, bool is_collected)
    : session_(session),
      console_(console),
      output_(output),
      is_collected_(is_collected),
      next_look_(is_collected ? quiet_since_ + kSlowestLooks : Clock::time_point()) {}

void Leftovers::note_output(Clock::time_point now) {
  has_any_output_ = true;
  quiet_since_ = now;
}

void Leftovers::note_end_of_output() {
  if (!std::exchange(has_output_ended_, true)) next_look_ = {};
}

bool Leftovers::may_write_more(Clock::time_point now) {
  if (now < next_look_) return true;
  const Clock::duration quiet = now - quiet_since_;
  const bool awaits_pipe = is_collected_ && !has_output_ended_;
  next_look_ =
      now + (awaits_pipe ? kSlowestLooks : std::clamp<Clock::duration>(quiet, 1ms, kSlowestLooks));
  now_ = now;
  return look(quiet);
}

Clock::duration Leftovers::idle_limit() const {
  return has_any_output_ || !is_collected_ ? kIdleLimit : kIdleLimitWithoutOutput;
}

std::vector<Leftovers::Leftover> Leftovers::classify(std::vector<ProcessInfo> processes) const {
  std::vector<Leftover> all;
  for (ProcessInfo& process : processes) {
    const auto files = open_files_of(process);
    all.push_back({.process = std::move(process),
                   .files = files.value_or(std::vector<OpenFile>()),
                   .is_hidden = !files,
                   .has_output = files && has_writer(*files, output_),
                   .is_filter = files && reads_pipe_of_job(*files, *files)});
  }
  std::map<pid_t, Leftover*> by_entry;
  for (Leftover& leftover : all) by_entry[leftover.process.entry] = &leftover;
  for (bool has_changed = true; std::exchange(has_changed, false);) {
    for (Leftover& child : all) {
      const auto parent = by_entry.find(child.process.parent_entry);
      if (parent == by_entry.end()) continue;
      child.has_relatives = parent->second->has_relatives = true;
      if (parent->second->is_filter && !child.is_filter) has_changed = child.is_filter = true;
    }
  }
  return all;
}

bool Leftovers::look(Clock::duration quiet) {
  const std::vector<Leftover> all = classify(session_.processes());
  record_activity(all);
  const auto may_have_output = [](const Leftover& one) { return one.has_output || one.is_hidden; };
  const auto writer = std::find_if(all.begin(), all.end(), may_have_output);
  bool is_any_awaited = false;
  if (writer != all.end() && !has_output_ended_) {
    awaited_ = describe(writer->process);
    writer_seen_at_ = now_;
    is_any_awaited = thin_out(all, quiet);
  } else if (is_collected_ && !has_output_ended_) {
    // Whoever holds the pipe has left the session, to live on.
    is_any_awaited =
        std::min(quiet, now_ - writer_seen_at_) < idle_limit() || has_filter_outside_session();
  }
  return is_any_awaited || has_draining_filter(all, quiet);
}

void Leftovers::record_activity(const std::vector<Leftover>& all) {
  for (const Leftover& one : all) {
    const ProcessInfo& process = one.process;
    History& history =
        histories_.try_emplace(process.pid, History{process.cpu_ticks, now_}).first->second;
    // A shell and the child that it waits for are a script with more to do.
    const bool is_in_script = one.has_relatives && !one.is_hidden && !one.is_filter;
    if (is_in_script || !process.is_asleep || process.cpu_ticks != history.cpu_ticks) {
      history = {process.cpu_ticks, now_};
    }
  }
}

// Kills the dispensable ones, and tells whether there is still reason to wait.
bool Leftovers::thin_out(const std::vector<Leftover>& all, Clock::duration quiet) {
  bool is_any_awaited = false;
  for (const Leftover& leftover : all) {
    if (!is_dispensable(leftover, quiet)) {
      is_any_awaited = true;
    } else if (kill(leftover.process.pid, SIGKILL) == 0 && is_collected_) {
      report_idle(leftover.process);
      is_any_awaited = true;
    }
  }
  return is_any_awaited;
}

bool Leftovers::is_dispensable(const Leftover& leftover, Clock::duration quiet) const {
  const ProcessInfo& process = leftover.process;
  if (leftover.is_filter) return false;
  if (!is_collected_ && !leftover.is_hidden) return process.is_asleep || quiet >= kLongestSetUp;
  return quiet >= idle_limit() && is_idle(process);
}

bool Leftovers::is_idle(const ProcessInfo& process) const {
  return now_ - histories_.at(process.pid).last_active >= kIdleLimit;
}

bool Leftovers::has_draining_filter(const std::vector<Leftover>& all, Clock::duration quiet) {
  std::vector<OpenFile> all_files;
  for (const Leftover& one : all)
    all_files.insert(all_files.end(), one.files.begin(), one.files.end());
  const auto draining = std::find_if(all.begin(), all.end(), [&](const Leftover& one) {
    return reads_pipe_of_job(one.files, all_files);
  });
  if (draining == all.end()) return false;
  awaited_ = describe(draining->process);
  // A server that was fed its settings through a pipe looks the same.
  const auto is_busy = [&](const Leftover& one) { return one.is_filter && !is_idle(one.process); };
  if (quiet < kIdleLimitWithoutOutput || std::any_of(all.begin(), all.end(), is_busy)) return true;
  report_idle(draining->process);
  return false;
}

void Leftovers::report_idle(const ProcessInfo& process) const {
  console_.say("killing " + describe(process) +
               ", which sat idle after its job's command had ended.\nIf it has part of the result, "
               "make the command wait for it. If not, make the command end it.");
}

bool Leftovers::has_filter_outside_session() {
  next_look_ += kIdleLimit;  // since this reads all of /proc
  for (ProcessInfo& process : all_processes()) {
    const Leftover alone = classify({std::move(process)}).front();
    if (!alone.has_output || !alone.is_filter) continue;
    awaited_ = describe(alone.process);
    return true;
  }
  return false;
}

}  // namespace qtool
