#include "tools/commands/work/signals.hpp"

#include <sys/signalfd.h>

#include <csignal>
#include <initializer_list>

#include "tools/stream/stop_signals.hpp"

namespace qtool {
namespace {

sigset_t block(std::initializer_list<int> numbers) {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int number : numbers) {
    if (!is_ignored(number)) sigaddset(&signals, number);
  }
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  return signals;
}

Descriptor as_descriptor(const sigset_t& signals) {
  return require_descriptor(signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK),
                            "watch for signals");
}

}  // namespace

Signals::Signals() {
  // If it were ignored, the kernel would discard the commands' exit statuses.
  std::signal(SIGCHLD, SIG_DFL);
  children_ = as_descriptor(block({SIGCHLD}));
  stops_ = as_descriptor(block({SIGTERM, SIGINT, SIGHUP}));
  block({SIGPIPE, SIGXFSZ});
}

int Signals::take(int descriptor) {
  signalfd_siginfo signal{};
  return read(descriptor, &signal, sizeof signal) > 0 ? static_cast<int>(signal.ssi_signo) : 0;
}

}  // namespace qtool
