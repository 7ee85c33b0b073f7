// The processes that are still there when a job's command has succeeded. Some have yet to write
// part of its result, as `tee` has after `exec > >(tee log)`. Others would never end, as a server
// that it started with `&`. This waits for the first kind and kills the second.
//
// While one of them has the job's standard output, filters are never killed: a filter reads a pipe
// of the job's making, or descends from one that does, so it ends when its input does. Any other
// process is killed:
// - with --output, once it has been idle for a while. The pipe's end shows that the result is
// whole.
// - otherwise at once. Only /proc can tell then who has yet to write.
//
// After that, only filters whose input has ended get more time, as in `exec > >(gzip > file)`.
#pragma once

#include <map>
#include <vector>

#include "tools/commands/work/processes/session.hpp"

namespace qtool {

class Leftovers {
 public:
  // `output` is the job's standard output. `is_collected` if that is a pipe which work reads.
  Leftovers(const Session& session, Console& console, FileId output, bool is_collected);

  // Call it after each wait. False once none of them can add to the result.
  [[nodiscard]] bool may_write_more(Clock::time_point now);
  void watch(Events& events) const { events.wake_at(next_look_); }

  // Call it with the first output, and with any that comes later.
  void note_output(Clock::time_point now);
  void note_end_of_output();
  [[nodiscard]] Clock::time_point quiet_since() const { return quiet_since_; }

  // One that it waits for: process 4321 ("tee").
  [[nodiscard]] const std::string& awaited() const { return awaited_; }

 private:
  struct Leftover {
    ProcessInfo process;
    std::vector<OpenFile> files;
    bool is_hidden = false;  // we may not see what it has open
    bool has_output = false;
    bool is_filter = false;
    bool has_relatives = false;  // a parent or a child among the others
  };

  // One look proves little, since it is no snapshot: it may catch a script between two children.
  struct History {
    std::uint64_t cpu_ticks;
    Clock::time_point last_active;
  };

  void record_activity(const std::vector<Leftover>& all);
  [[nodiscard]] std::vector<Leftover> classify(std::vector<ProcessInfo> processes) const;
  [[nodiscard]] bool look(Clock::duration quiet);
  [[nodiscard]] bool is_dispensable(const Leftover& leftover, Clock::duration quiet) const;
  [[nodiscard]] bool is_idle(const ProcessInfo& process) const;
  [[nodiscard]] bool thin_out(const std::vector<Leftover>& all, Clock::duration quiet);
  [[nodiscard]] bool has_draining_filter(const std::vector<Leftover>& all, Clock::duration quiet);
  [[nodiscard]] bool has_filter_outside_session();
  [[nodiscard]] Clock::duration idle_limit() const;
  void report_idle(const ProcessInfo& process) const;

  const Session& session_;
  Console& console_;
  FileId output_;
  bool is_collected_;
  bool has_output_ended_ = false;
  bool has_any_output_ = false;
  Clock::time_point quiet_since_ = Clock::now();
  Clock::time_point next_look_;
  Clock::time_point now_;  // of the current look
  Clock::time_point writer_seen_at_ = quiet_since_;
  std::map<pid_t, History> histories_;
  std::string awaited_ = "a process that it started";
};

}  // namespace qtool
