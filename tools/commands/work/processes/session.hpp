// One start of work's command, with every process that it makes.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "tools/commands/work/console.hpp"
#include "tools/commands/work/events.hpp"
#include "tools/commands/work/processes/pipe.hpp"
#include "tools/commands/work/processes/supervisor.hpp"

namespace qtool {

struct Launch {
  const std::string& path;
  const std::vector<std::string>& arguments;
  std::optional<std::uint32_t> deliveries;
  int input;
  int output;
};

// The command leads a session, which tells its processes from those of other jobs, whatever process
// groups they make. The session is killed when this object goes, and when work dies in any way.
class Session {
 public:
  // Throws Failure if the command cannot be started, and UnfitMessage if its arguments are too
  // long.
  Session(Supervisor& supervisor, Console& console, const Launch& launch);
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;
  ~Session();

  [[nodiscard]] bool has_command_ended() const { return supervisor_.status_of(id_).has_value(); }
  // Once it has ended: how, as in "exited with status 3".
  [[nodiscard]] std::string describe_end() const;
  [[nodiscard]] bool has_succeeded() const { return supervisor_.status_of(id_) == 0; }
  [[nodiscard]] bool was_ended_by(int signal) const;
  // Whether the reader of its standard error has gone since it started.
  [[nodiscard]] bool has_lost_log() const { return had_log_ && console_.is_log_lost(); }

  [[nodiscard]] std::vector<ProcessInfo> processes() const;
  [[nodiscard]] bool is_command_reading_input() const;

  // Kills them all, and never waits. Call it again after each wait, until it returns true: then
  // they are gone, or it has reported those that it cannot get rid of.
  [[nodiscard]] bool kill_all();
  void watch(Events& events) const { events.wake_at(next_kill_); }

 private:
  // The errno of a failed execve, or 0.
  int start(const Launch& launch);
  [[nodiscard]] bool is_certainly_empty() const;

  Supervisor& supervisor_;
  Console& console_;
  Guard::Entry& guard_entry_;
  bool had_log_;
  // Both ends stay in this process. Each is set to have the kernel send SIGKILL to the command's
  // group when the other is closed. That is sooner than the guard, and works if it is killed too.
  Pipe lifeline_;
  pid_t id_ = 0;
  std::optional<Clock::time_point> first_kill_;
  Clock::time_point next_kill_ = kNever;
  bool is_over_ = false;
};

}  // namespace qtool
