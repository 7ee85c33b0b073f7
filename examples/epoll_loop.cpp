// One thread waits for a queue and a timer together. It prints each message, and a tick every
// 250 ms, until the stream ends.
#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include <cerrno>
#include <iostream>
#include <shmq/shmq.hpp>
#include <system_error>

namespace {

int checked(int result, const char* call) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), call);
  return result;
}

int start_timer() {
  const int timer = checked(timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC), "timerfd_create");
  const timespec period{.tv_sec = 0, .tv_nsec = 250'000'000};
  const itimerspec schedule{.it_interval = period, .it_value = period};
  checked(timerfd_settime(timer, 0, &schedule, nullptr), "timerfd_settime");
  return timer;
}

// False at the end of the stream. The limit keeps a busy queue from starving the timer: the
// descriptor stays readable until a receive finds nothing.
bool take_some(shmq::Queue& queue) {
  for (int taken = 0; taken < 64; ++taken) {
    auto message = queue.try_receive();
    if (!message) return message.status() != shmq::Status::shutdown;
    std::cout << "message: " << message->text() << '\n' << std::flush;
  }
  return true;
}

void serve(shmq::Queue queue) {
  const int timer = start_timer();
  const int poller = checked(epoll_create1(EPOLL_CLOEXEC), "epoll_create1");
  for (const int source : {timer, queue.descriptor(SHMQ_READABLE)}) {
    epoll_event interest{.events = EPOLLIN, .data = {.fd = source}};
    checked(epoll_ctl(poller, EPOLL_CTL_ADD, source, &interest), "epoll_ctl");
  }
  for (;;) {
    epoll_event event{};
    const int ready = epoll_wait(poller, &event, 1, -1);
    if (ready < 0 && errno == EINTR) continue;
    checked(ready, "epoll_wait");
    if (event.data.fd != timer) {
      if (!take_some(queue)) return;
    } else if (std::uint64_t ticks = 0; read(timer, &ticks, sizeof ticks) > 0) {
      std::cout << "tick\n" << std::flush;
    }
  }
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc != 2) {
    std::cerr << "Usage: epoll_loop QUEUE\n";
    return 2;
  }
  serve(shmq::Queue::open(argv[1]));
} catch (const std::exception& error) {
  std::cerr << "epoll_loop: " << error.what() << '\n';
  return 1;
}
