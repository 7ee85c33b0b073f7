// What the tests of the bridge share. The queue and the stream are both named "jobs".
#pragma once

#include <optional>

#include "tests/bridge/client.hpp"
#include "tests/bridge/server.hpp"
#include "tests/tools/fixture.hpp"

namespace shmq::test {

inline Words operator+(Words first, const Words& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

inline Words numbers(int count) { return lines_of(numbered_lines(1, count)); }

inline void send_all(Queue& queue, const Words& messages) {
  for (const std::string& message : messages) queue.send(message);
}

// Fewer, if the deadline passes.
inline Words receive(Queue& queue, std::size_t count) {
  Words messages;
  while (messages.size() < count) {
    const auto message = queue.receive(kDeadline);
    if (!message) break;
    messages.emplace_back(message->text());
  }
  return messages;
}

inline testing::AssertionResult says(const Program& program, const std::string& part) {
  if (eventually([&] { return contains(program.err(), part); })) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "no \"" << part << "\" in\n" << program.err();
}

class WithServer : public WithFolder {
 protected:
  [[nodiscard]] Words outward(const Words& options = {}) const {
    return Words{"qtool", "bridge", "jobs", "--to", server.url(), "--stream", "jobs"} + options;
  }
  [[nodiscard]] Words inward(const Words& options = {}, const std::string& queue = "jobs") const {
    return Words{"qtool", "bridge", queue, "--from", server.url(), "--stream", "jobs"} + options;
  }
  static Outcome run(const Words& words) { return Program(words).finish(); }

  void start() {
    client.reset();
    server.start();
    client.emplace(server.url());
  }

  NatsServer server;
  std::optional<Client> client;
};

}  // namespace shmq::test
