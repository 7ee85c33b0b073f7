// A real nats-server, with a store and a port of its own.
#pragma once

#include <csignal>
#include <optional>
#include <string>

#include "shm/descriptor.hpp"
#include "tests/support/program.hpp"

namespace shmq::test {

// A loopback port that stays this test's even while nothing listens on it. So a bridge that waits
// for its server can never reach another program.
class Port {
 public:
  Port();
  [[nodiscard]] const std::string& number() const { return number_; }

 private:
  shm::Descriptor socket_;
  std::string number_;
};

class NatsServer {
 public:
  // It is not started yet.
  NatsServer();
  NatsServer(const NatsServer&) = delete;
  NatsServer& operator=(const NatsServer&) = delete;
  ~NatsServer();

  // Returns once it takes clients. It keeps its store and its port from one start to the next.
  void start();
  void stop(int signal = SIGKILL);
  [[nodiscard]] Child& process() { return program_->process(); }
  [[nodiscard]] std::string url() const { return "nats://" + host + ':' + port(); }
  [[nodiscard]] const std::string& port() const { return port_.number(); }

  // These take effect at the next start.
  std::string host = "127.0.0.1";
  std::string settings;  // lines for its configuration file
  bool jetstream = true;
  Words launcher;  // a command to run it under

 private:
  Port port_;
  std::string folder_;
  std::optional<Program> program_;
};

}  // namespace shmq::test
