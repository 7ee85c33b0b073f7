// One connection to one NATS server. It never reconnects: libnats would then send what it had
// buffered ahead of what was lost, and so out of order. Its calls throw Outage once it is broken.
#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "tools/commands/bridge/access.hpp"
#include "tools/commands/bridge/libnats.hpp"

namespace qtool::bridge {

using Clock = std::chrono::steady_clock;

struct Destroy {
  void operator()(natsMsg* message) const;
  void operator()(natsOptions* options) const { libnats().natsOptions_Destroy(options); }
  void operator()(natsSubscription* inbox) const { libnats().natsSubscription_Destroy(inbox); }
  void operator()(natsConnection* connection) const {
    libnats().natsConnection_Destroy(connection);
  }
};

// A message from the server. It may outlive its connection.
class Reply {
 public:
  explicit Reply(natsMsg* message) : message_(message) {}

  [[nodiscard]] std::string_view body() const;
  // Where to ack it. Empty unless it comes from a stream.
  [[nodiscard]] std::string_view ack_subject() const;
  // That of the call which it answers. Not for a message from a stream, which has its own subject.
  [[nodiscard]] std::uint64_t ticket() const;
  // "408 Request Timeout", or empty.
  [[nodiscard]] std::string status() const;

 private:
  std::unique_ptr<natsMsg, Destroy> message_;
};

class Connection {
 public:
  // How long a server may take to answer.
  static constexpr std::chrono::seconds kPatience{4};

  // Throws Refusal if the server turns it away, and Failure for a bad TLS file.
  Connection(const Access& access, const Server& server);

  // Of a body and its headers together.
  [[nodiscard]] std::uint64_t max_payload() const;
  // The bytes of headers that store() adds for an id of that length.
  static std::size_t header_bytes(std::size_t id_length);

  // A call of the JetStream API, which waits for its answer.
  std::string request(const std::string& subject, std::string_view body = {});

  // These three only fill a buffer, which is sent within a millisecond.
  void tell(const std::string& subject, std::string_view body);
  // The answers come from receive(), and have the ticket.
  void ask(const std::string& subject, std::string_view body, std::uint64_t ticket);
  void store(const std::string& subject, const std::string& id, std::string_view body,
             std::uint64_t ticket);
  // Sends the buffer now, and waits at most `timeout` for the server to have read it.
  void flush(std::chrono::milliseconds timeout = std::chrono::milliseconds(1));

  std::optional<Reply> receive(std::chrono::milliseconds timeout);

  // For a call that got no answer. Throws Failure if it was not permitted, and else Outage.
  [[noreturn]] void fail_unanswered() const;

 private:
  void require_permitted() const;
  void require_ok(natsStatus status) const;
  const char* reply_subject(std::uint64_t ticket);

  std::unique_ptr<natsConnection, Destroy> connection_;
  std::unique_ptr<natsSubscription, Destroy> inbox_;
  std::string reply_subject_;
  std::size_t inbox_length_ = 0;
};

}  // namespace qtool::bridge
