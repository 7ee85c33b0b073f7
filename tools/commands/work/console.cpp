#include "tools/commands/work/console.hpp"

#include <fcntl.h>
#include <sys/ioctl.h>

#include <array>
#include <cstdio>

#include "tools/commands/work/events.hpp"
#include "tools/common/text.hpp"

namespace qtool {

void Console::say(std::string_view text) {
  if (!await_room()) return;
  erase_status();
  report(text);
}

bool Console::await_room() const {
  constexpr int kMillisecondsWhenStopping = 100;
  std::array<pollfd, 2> watched{{{STDERR_FILENO, POLLOUT, 0}, {signals_.stops(), POLLIN, 0}}};
  poll(watched.data(), watched.size(), is_stopping_ ? kMillisecondsWhenStopping : -1);
  return watched[0].revents != 0;
}

// Carriage returns and spaces do it on any terminal. The cursor stays behind the text, so that what
// a command writes does not land on top of it.
void Console::show_status(std::string text) {
  if (poll_now(STDERR_FILENO, POLLOUT) != POLLOUT) return;
  text.resize(std::max(text.size() + 1, status_width_), ' ');
  winsize window{};
  if (ioctl(STDERR_FILENO, TIOCGWINSZ, &window) == 0 && window.ws_col > 0) {
    text.resize(std::min<std::size_t>(text.size(), window.ws_col - 1U));
  }
  status_width_ = text.size();
  std::fputs(('\r' + text).c_str(), stderr);
}

void Console::erase_status() {
  if (status_width_ == 0 || poll_now(STDERR_FILENO, POLLOUT) != POLLOUT) return;
  std::fputs(('\r' + std::string(std::exchange(status_width_, 0), ' ') + '\r').c_str(), stderr);
}

bool Console::is_log_lost() {
  if (is_log_lost_) return true;
  const bool is_writable = (fcntl(STDERR_FILENO, F_GETFL) & O_ACCMODE) != O_RDONLY;
  if (is_writable && poll_now(STDERR_FILENO, 0) == 0) return false;
  const Descriptor nowhere =
      require_descriptor(open("/dev/null", O_WRONLY | O_CLOEXEC), "open /dev/null");
  dup2(nowhere.get(), STDERR_FILENO);
  is_log_lost_ = true;
  return true;
}

}  // namespace qtool
