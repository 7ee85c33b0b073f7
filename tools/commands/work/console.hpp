// work's standard error, which its commands share: the log, and the line of progress.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "tools/commands/work/signals.hpp"

namespace qtool {

class Console {
 public:
  explicit Console(const Signals& signals) : signals_(signals) {}
  Console(const Console&) = delete;
  Console& operator=(const Console&) = delete;
  ~Console() { erase_status(); }

  // As report(), but a reader that has stalled holds it up only until a stop signal comes.
  void say(std::string_view text);
  void note_stop_signal() { is_stopping_ = true; }

  // Shows `text` until the next call of this or of say(). For a terminal only.
  void show_status(std::string text);

  // Whether nobody can read the log. /dev/null then takes its place, so that the commands started
  // later do not fail for it.
  bool is_log_lost();

 private:
  [[nodiscard]] bool await_room() const;
  void erase_status();

  const Signals& signals_;
  bool is_stopping_ = false;
  bool is_log_lost_ = false;
  std::size_t status_width_ = 0;
};

}  // namespace qtool
