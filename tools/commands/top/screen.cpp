#include "tools/commands/top/screen.hpp"

#include <poll.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <string_view>

#include "tools/common/text.hpp"

namespace qtool {
namespace {

constexpr std::string_view kOwnPageNoCursor = "\x1b[?1049h\x1b[?25l";
constexpr std::string_view kCursorAndOldPage = "\x1b[?25h\x1b[?1049l";
constexpr std::string_view kHome = "\x1b[H";
constexpr std::string_view kClearLine = "\x1b[K";
constexpr std::string_view kClearBelow = "\x1b[J";

Descriptor take_signals() {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int number : {SIGINT, SIGQUIT, SIGTERM, SIGHUP, SIGTSTP, SIGWINCH}) {
    sigaddset(&signals, number);
  }
  sigprocmask(SIG_BLOCK, &signals, nullptr);
  return require_descriptor(signalfd(-1, &signals, SFD_CLOEXEC), "watch for signals");
}

}  // namespace

bool Screen::is_available() {
  const char* kind = std::getenv("TERM");
  return isatty(STDOUT_FILENO) != 0 && (kind == nullptr || kind != std::string_view("dumb"));
}

Screen::Screen() : signals_(take_signals()) { enter(); }

Screen::~Screen() { leave(); }

void Screen::enter() {
  print(kOwnPageNoCursor);
  termios settings{};
  if (tcgetattr(STDIN_FILENO, &settings) != 0) return;
  keyboard_ = settings;
  settings.c_lflag &= ~tcflag_t{ICANON | ECHO};
  settings.c_cc[VMIN] = 1;
  tcsetattr(STDIN_FILENO, TCSANOW, &settings);
}

void Screen::leave() noexcept {
  if (keyboard_) tcsetattr(STDIN_FILENO, TCSANOW, &*keyboard_);
  // If this fails, the terminal is gone.
  [[maybe_unused]] const ssize_t written =
      write(STDOUT_FILENO, kCursorAndOldPage.data(), kCursorAndOldPage.size());
}

void Screen::show(std::string text) {
  text_ = std::move(text);
  draw();
}

void Screen::draw() const {
  winsize size{};
  if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) != 0 || size.ws_row == 0 || size.ws_col == 0) {
    size.ws_row = 24;
    size.ws_col = 80;
  }
  std::string frame(kHome);
  std::string_view rest = text_;
  for (int row = 1; row <= size.ws_row && !rest.empty(); ++row) {
    std::string line(rest.substr(0, rest.find('\n')));
    rest.remove_prefix(std::min(line.size() + 1, rest.size()));
    const bool is_last = row == size.ws_row;
    if (is_last && !rest.empty()) {
      line = "and " + std::to_string(std::count(rest.begin(), rest.end(), '\n') + 1) + " more";
    }
    // Cleared first: after a full line, the cursor still stands on its last character.
    frame.append(kClearLine).append(first_bytes(line, size.ws_col)).append(is_last ? "" : "\n");
    if (rest.empty() && !is_last) frame += kClearBelow;
  }
  print(frame);
}

bool Screen::wait_until(std::chrono::steady_clock::time_point time) {
  using std::chrono::milliseconds;
  for (;;) {
    const auto left = std::chrono::ceil<milliseconds>(time - std::chrono::steady_clock::now());
    std::array<pollfd, 2> sources{
        {{signals_.get(), POLLIN, 0}, {keyboard_ ? STDIN_FILENO : -1, POLLIN, 0}}};
    const auto timeout = std::clamp<milliseconds::rep>(left.count(), 0, 60'000);
    poll(sources.data(), sources.size(), static_cast<int>(timeout));
    if (sources[0].revents != 0 && !handle_signal()) return false;
    if (sources[1].revents != 0 && !handle_key()) return false;
    if (timeout == 0) return true;
  }
}

bool Screen::handle_signal() {
  signalfd_siginfo signal{};
  if (read(signals_.get(), &signal, sizeof(signal)) < 0) throw system_failure("read a signal");
  if (signal.ssi_signo == SIGTSTP) {
    leave();
    std::raise(SIGSTOP);
    enter();
  } else if (signal.ssi_signo != SIGWINCH) {
    return false;
  }
  draw();
  return true;
}

bool Screen::handle_key() {
  char key = 0;
  return read(STDIN_FILENO, &key, 1) == 1 && key != 'q' && key != 'Q';
}

}  // namespace qtool
