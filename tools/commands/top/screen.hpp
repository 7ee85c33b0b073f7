// The whole of the terminal, for as long as this object lives.
#pragma once

#include <termios.h>

#include <chrono>
#include <csignal>
#include <optional>
#include <string>

#include "tools/common/descriptor.hpp"

namespace qtool {

class Screen {
 public:
  // Whether standard output is a terminal that can move its cursor.
  static bool is_available();

  Screen();
  Screen(const Screen&) = delete;
  Screen& operator=(const Screen&) = delete;
  ~Screen();

  // What does not fit is cut off, and the last row says how many lines that was.
  void show(std::string text);
  // Redraws after a resize or a suspension. False as soon as the user quits, by q or a signal.
  [[nodiscard]] bool wait_until(std::chrono::steady_clock::time_point time);

 private:
  void enter();
  void leave() noexcept;
  void draw() const;
  [[nodiscard]] bool handle_signal();
  [[nodiscard]] static bool handle_key();

  Descriptor signals_;
  std::optional<termios> keyboard_;  // its settings before, if standard input is one
  std::string text_;
};

}  // namespace qtool
