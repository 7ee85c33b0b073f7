// One thread receives file names, and hands each message to a pool whose threads count the file's
// lines. The thread that finishes a message acks it. If the process dies, all that the pool had go
// to another consumer.
#include <condition_variable>
#include <cstdlib>
#include <deque>
#include <fstream>
#include <functional>
#include <iostream>
#include <mutex>
#include <optional>
#include <shmq/shmq.hpp>
#include <thread>
#include <vector>

namespace {

class Pool {
 public:
  using Work = void (*)(const shmq::Message&);

  Pool(int threads, Work work) : idle_(threads), work_(work) {
    for (int i = 0; i < threads; ++i) threads_.emplace_back(std::bind_front(&Pool::serve, this));
  }

  // Call it before each receive. A message that waited here would be kept from other processes.
  void await_idle_thread() {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [&] { return idle_ > 0; });
    --idle_;
  }

  void submit(shmq::Message message) {
    const std::scoped_lock lock(mutex_);
    messages_.push_back(std::move(message));
    changed_.notify_all();
  }

 private:
  // A stop takes effect only when none is left, because to drop a Message is to ack it.
  std::optional<shmq::Message> next(const std::stop_token& stop) {
    std::unique_lock lock(mutex_);
    if (!changed_.wait(lock, stop, [&] { return !messages_.empty(); })) return {};
    shmq::Message message = std::move(messages_.front());
    messages_.pop_front();
    return message;
  }

  void serve(const std::stop_token& stop) {
    while (auto message = next(stop)) {
      work_(*message);
      message.reset();  // the ack
      const std::scoped_lock lock(mutex_);
      ++idle_;
      changed_.notify_all();
    }
  }

  std::mutex mutex_;
  std::condition_variable_any changed_;
  std::deque<shmq::Message> messages_;
  int idle_;
  Work work_;
  std::vector<std::jthread> threads_;  // last, so that they end first
};

void count_lines(const shmq::Message& message) {
  const std::string path(message.text());
  std::ifstream file(path);
  std::size_t lines = 0;
  for (std::string line; std::getline(file, line);) ++lines;
  // One write, so that the threads' lines do not mix, and flushed before the ack.
  std::cout << (file.eof() ? std::to_string(lines) : "unreadable") + ' ' + path + '\n'
            << std::flush;
  if (std::cout) return;
  std::cerr << "thread_pool: cannot write a result. The unfinished names stay in the queue.\n";
  std::_Exit(1);
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc != 2) {
    std::cerr << "Usage: thread_pool QUEUE\n";
    return 2;
  }
  auto names = shmq::Queue::open(argv[1]);
  Pool pool(4, count_lines);
  for (;;) {
    pool.await_idle_thread();
    auto name = names.receive();
    if (!name) break;  // The stream has ended, so the pool has acked every message.
    pool.submit(*std::move(name));
  }
} catch (const std::exception& error) {
  std::cerr << "thread_pool: " << error.what() << '\n';
  return 1;
}
