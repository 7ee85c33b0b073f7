// What the tests of work share.
#pragma once

#include "tests/tools/fixture.hpp"

namespace shmq::test {

// Notes its start, then waits for the test to let it finish.
inline constexpr const char* kGatedCat = R"(echo $$ >> "$SHMQ_DIR/started"
  until [ -e "$SHMQ_DIR/go" ]; do sleep 0.01; done; cat)";

// The command line that runs `script` on the queue "in".
inline Words work(Words options, const std::string& script, const char* shell = "sh") {
  options.insert(options.begin(), {"qtool", "work", "in"});
  options.insert(options.end(), {"--", shell, "-c", script});
  return options;
}

inline Words prefixed(Words prefix, const Words& command) {
  prefix.insert(prefix.end(), command.begin(), command.end());
  return prefix;
}

inline bool is_running(const std::string& pid) {
  const std::string status = read_file("/proc/" + pid + "/stat");
  return !status.empty() && !contains(status, ") Z ");
}

inline bool eventually_says(const Program& program, const std::string& part) {
  return eventually([&] { return contains(program.err(), part); });
}

inline Words take_all(const std::string& name, const Options& options = {}) {
  Queue queue = Queue::open(name, options);
  Words messages;
  while (auto message = queue.try_receive()) messages.emplace_back(message->text());
  return messages;
}

inline Words sorted(Words words) {
  std::sort(words.begin(), words.end());
  return words;
}

// It has the queues "in", "out" and "dead". Scripts add pids to $SHMQ_DIR/started.
class Work : public WithFolder {
 protected:
  void SetUp() override {
    for (const char* name : {"in", "out", "dead"}) Queue::create(name);
  }

  static void recreate(const char* name, const Options& options) {
    Queue::remove(name);
    Queue::create(name, options);
  }
  static void send_all(std::string_view lines) { output_of({"send", "in", "--shutdown"}, lines); }
  static void send_each(const Words& messages) {
    Queue queue = Queue::open("in");
    for (const std::string& message : messages) queue.send(message);
    queue.shutdown();
  }
  static Outcome run(const Words& options, const std::string& script, const char* shell = "sh") {
    return Program(work(options, script, shell)).finish();
  }
  [[nodiscard]] Words started() const { return lines_of(read_file(path("started"))); }
  [[nodiscard]] bool await_started(std::size_t count) const {
    return eventually([&] { return started().size() == count; });
  }
  [[nodiscard]] bool await_all_gone() const {
    const Words pids = started();
    return eventually([&] { return std::none_of(pids.begin(), pids.end(), is_running); });
  }
};

}  // namespace shmq::test
