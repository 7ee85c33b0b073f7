// The tests' own view of a server. It shares no code with the bridge.
#pragma once

#include <nats/nats.h>

#include <cstdint>
#include <string>

#include "tests/support/program.hpp"

namespace shmq::test {

// Throws unless it is NATS_OK.
void require_nats(natsStatus status);

class Client {
 public:
  explicit Client(const std::string& urls);
  Client(const Client&) = delete;
  Client& operator=(const Client&) = delete;
  ~Client() { natsConnection_Destroy(connection_); }

  // Calls $JS.API.<operation>, and gives the member of the answer at a path such as
  // "/config/name", as text. Empty if there is none, or no answer.
  std::string call(const std::string& operation, const std::string& path,
                   const std::string& request = {});

  // `settings` are JSON members. The stream's subject is its name, unless they give others.
  void add_stream(const std::string& name, const std::string& settings = R"("discard":"new")");
  void add_consumer(const std::string& stream, const std::string& name,
                    const std::string& settings = R"("ack_policy":"explicit")");
  // -1 if the server does not say.
  std::int64_t stored(const std::string& stream);
  std::int64_t unacked(const std::string& stream, const std::string& consumer = "shmq");

  // Returns once the stream has them all.
  void publish(const std::string& subject, const Words& bodies);
  // Receives and acks that many through the consumer "reader". Fewer, if the deadline passes.
  Words consume(const std::string& stream, std::size_t count);

  [[nodiscard]] natsConnection* connection() const { return connection_; }

 private:
  natsConnection* connection_ = nullptr;
};

}  // namespace shmq::test
