#include "tools/commands/bridge/connection.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <csignal>

#include "tools/commands/bridge/trouble.hpp"
#include "tools/common/exit.hpp"
#include "tools/common/text.hpp"

namespace qtool::bridge {
namespace {

constexpr const char* kIdHeader = "Nats-Msg-Id";
constexpr std::int64_t kConnectMilliseconds = 2000;
constexpr std::int64_t kWriteMilliseconds = 10'000;
// A silent server is given up within 6 s, in time to keep messages alive through another.
constexpr std::int64_t kPingMilliseconds = 2000;
constexpr int kUnansweredPings = 2;

std::string_view view_of(const char* text) { return text != nullptr ? text : ""; }

bool mentions(std::string_view text, std::string_view part) {
  return lower_case(text).find(part) != std::string::npos;
}

// Without the "(conn.c:123): " that libnats puts first.
std::string last_error(natsStatus status) {
  natsStatus last = NATS_OK;
  std::string_view text = view_of(libnats().nats_GetLastError(&last));
  if (last != status || text.empty()) return libnats().natsStatus_GetText(status);
  if (const std::size_t end = text.find("): "); text.starts_with('(') && end != text.npos) {
    text.remove_prefix(end + 3);
  }
  return std::string(text.substr(0, text.find('\n')));
}

// libnats pastes credentials into JSON as they are.
std::string json_escaped(std::string_view text) {
  std::string escaped;
  for (const char letter : text) {
    const bool is_plain =
        static_cast<unsigned char>(letter) >= ' ' && letter != '"' && letter != '\\';
    escaped += is_plain ? std::string(1, letter) : fmt::format("\\u{:04x}", int{letter});
  }
  return escaped;
}

void require_accepted(natsStatus status) {
  if (status == NATS_OK) return;
  throw Failure(
      fmt::format("the NATS client refuses its settings: {}.\nThe TLS files must be in "
                  "PEM format, and the key must be the certificate's.",
                  last_error(status)));
}

void set_tls(natsOptions* options, const Access& access, const Server& server) {
  const Libnats& nats = libnats();
  require_accepted(nats.natsOptions_SetSecure(options, true));
  // Some builds of libnats check the name only if asked.
  require_accepted(nats.natsOptions_SetExpectedHostname(options, server.host.c_str()));
  if (!access.ca_file.empty()) {
    require_accepted(nats.natsOptions_LoadCATrustedCertificates(options, access.ca_file.c_str()));
  }
  if (!access.key_file.empty()) {
    require_accepted(nats.natsOptions_LoadCertificatesChain(
        options, access.certificate_file.c_str(), access.key_file.c_str()));
  }
}

void set_login(natsOptions* options, const Login& login) {
  const Libnats& nats = libnats();
  if (!login.user.empty()) {
    require_accepted(nats.natsOptions_SetUserInfo(options, json_escaped(login.user).c_str(),
                                                  json_escaped(login.password).c_str()));
  }
  if (!login.token.empty()) {
    require_accepted(nats.natsOptions_SetToken(options, json_escaped(login.token).c_str()));
  }
  if (!login.creds_file.empty()) {
    require_accepted(
        nats.natsOptions_SetUserCredentialsFromFiles(options, login.creds_file.c_str(), nullptr));
  }
}

std::unique_ptr<natsOptions, Destroy> options_for(const Access& access, const Server& server) {
  const Libnats& nats = libnats();
  natsOptions* options = nullptr;
  require_accepted(nats.natsOptions_Create(&options));
  std::unique_ptr<natsOptions, Destroy> owned(options);
  require_accepted(nats.natsOptions_SetURL(options, server.url.c_str()));
  require_accepted(nats.natsOptions_SetName(options, "qtool bridge"));
  require_accepted(nats.natsOptions_SetAllowReconnect(options, false));
  require_accepted(nats.natsOptions_SetTimeout(options, kConnectMilliseconds));
  require_accepted(nats.natsOptions_SetWriteDeadline(options, kWriteMilliseconds));
  require_accepted(nats.natsOptions_SetPingInterval(options, kPingMilliseconds));
  require_accepted(nats.natsOptions_SetMaxPingsOut(options, kUnansweredPings));
  // The default handler prints. require_permitted() reports the same errors.
  require_accepted(nats.natsOptions_SetErrorHandler(
      options, [](natsConnection*, natsSubscription*, natsStatus, void*) {}, nullptr));
  if (server.needs_tls) set_tls(options, access, server);
  set_login(options, server.login);
  return owned;
}

// libnats does the TLS handshake on a blocking socket with no deadline. A signal ends it.
natsStatus connect_with_deadline(natsConnection** connection, natsOptions* options) {
  struct sigaction action{};
  action.sa_handler = [](int) {};
  sigaction(SIGALRM, &action, nullptr);
  alarm(Connection::kPatience.count());
  const natsStatus status = libnats().natsConnection_Connect(connection, options);
  alarm(0);
  return status;
}

[[noreturn]] void fail_to_connect(natsStatus status, const Server& server) {
  const std::string cause = last_error(status);
  if (status == NATS_SECURE_CONNECTION_WANTED) {
    throw Refusal("the server does not use TLS",
                  "Turn it on there, or use nats:// and leave out the TLS files.");
  }
  if (mentions(cause, "certificate") || mentions(cause, "mismatch") || mentions(cause, "alert")) {
    throw Refusal(cause,
                  "Give the server's authority with --tls-ca, use the name in its certificate, "
                  "and give --tls-cert and --tls-key if it asks for them.");
  }
  // In TLS 1.3 a client's certificate is judged after the handshake, and libnats drops the alert.
  if (server.needs_tls && (mentions(cause, "'pong', got ''") || mentions(cause, "ssl_"))) {
    throw Refusal("the server hung up after the TLS handshake",
                  "Give a client certificate that it trusts, with --tls-cert and --tls-key.");
  }
  if (status == NATS_CONNECTION_AUTH_FAILED) {
    throw Refusal(server.login.empty() ? "the server wants credentials (authorization violation)"
                                       : "the server rejects the credentials (" + cause + ')',
                  "Give valid ones with --creds, --token-file, or --user and --password-file.");
  }
  // Its own words could quote the file.
  if (!server.login.creds_file.empty() &&
      (mentions(cause, "nkey") || mentions(cause, "seed") || mentions(cause, "jwt") ||
       mentions(cause, "base32") || mentions(cause, "checksum") || mentions(cause, "encoded"))) {
    throw Refusal("the credentials file is malformed",
                  "Give --creds a file with a user's JWT and seed, as nsc writes it.");
  }
  throw Outage(status == NATS_NO_SERVER ? "cannot connect" : "cannot connect: " + cause);
}

int length_of(std::string_view body) { return static_cast<int>(body.size()); }

}  // namespace

// libnats wakes a thread of its own to free a message, which costs more than sending a short one.
// So short ones go to it in bursts. Only the bridge's one thread comes here.
void Destroy::operator()(natsMsg* message) const {
  constexpr int kShort = 4096;
  static std::array<natsMsg*, 256> spent;
  static std::size_t count = 0;
  const Libnats& nats = libnats();
  if (nats.natsMsg_GetDataLength(message) > kShort) return nats.natsMsg_Destroy(message);
  spent[count++] = message;
  if (count < spent.size()) return;
  std::for_each(spent.begin(), spent.end(), nats.natsMsg_Destroy);
  count = 0;
}

std::string_view Reply::body() const {
  const auto size = static_cast<std::size_t>(libnats().natsMsg_GetDataLength(message_.get()));
  return size == 0 ? "" : std::string_view(libnats().natsMsg_GetData(message_.get()), size);
}

std::string_view Reply::ack_subject() const {
  return view_of(libnats().natsMsg_GetReply(message_.get()));
}

std::uint64_t Reply::ticket() const {
  const std::string_view subject = view_of(libnats().natsMsg_GetSubject(message_.get()));
  std::uint64_t ticket = 0;
  std::from_chars(subject.data() + (subject.rfind('.') + 1), subject.data() + subject.size(),
                  ticket);
  return ticket;
}

std::string Reply::status() const {
  const auto header = [this](const char* key) {
    const char* value = nullptr;
    libnats().natsMsgHeader_Get(message_.get(), key, &value);
    return std::string(view_of(value));
  };
  const std::string code = header("Status");
  return code.empty() ? code : code + ' ' + header("Description");
}

Connection::Connection(const Access& access, const Server& server) {
  const Libnats& nats = libnats();
  natsConnection* connection = nullptr;
  const auto options = options_for(access, server);
  const natsStatus status = connect_with_deadline(&connection, options.get());
  if (status != NATS_OK) fail_to_connect(status, server);
  connection_.reset(connection);

  natsInbox* inbox = nullptr;
  require_ok(nats.natsInbox_Create(&inbox));
  reply_subject_ = std::string(inbox) + '.';
  nats.natsInbox_Destroy(inbox);
  inbox_length_ = reply_subject_.size();
  natsSubscription* subscription = nullptr;
  require_ok(
      nats.natsConnection_SubscribeSync(&subscription, connection, (reply_subject_ + '*').c_str()));
  inbox_.reset(subscription);
  // Past a limit it would drop messages. The bridges bound what they ask for instead.
  require_ok(nats.natsSubscription_SetPendingLimits(subscription, -1, -1));
}

std::uint64_t Connection::max_payload() const {
  return static_cast<std::uint64_t>(libnats().natsConnection_GetMaxPayload(connection_.get()));
}

std::size_t Connection::header_bytes(std::size_t id_length) {
  return fmt::format("NATS/1.0\r\n{}: \r\n\r\n", kIdHeader).size() + id_length;
}

std::string Connection::request(const std::string& subject, std::string_view body) {
  natsMsg* answer = nullptr;
  const natsStatus status = libnats().natsConnection_Request(
      &answer, connection_.get(), subject.c_str(), body.data(), length_of(body),
      std::chrono::milliseconds(kPatience).count());
  if (status == NATS_TIMEOUT) fail_unanswered();
  if (status == NATS_NO_RESPONDERS) throw Outage("JetStream is not enabled (nats-server -js)");
  require_ok(status);
  return std::string(Reply(answer).body());
}

void Connection::tell(const std::string& subject, std::string_view body) {
  require_ok(libnats().natsConnection_Publish(connection_.get(), subject.c_str(), body.data(),
                                              length_of(body)));
}

void Connection::ask(const std::string& subject, std::string_view body, std::uint64_t ticket) {
  require_ok(libnats().natsConnection_PublishRequest(
      connection_.get(), subject.c_str(), reply_subject(ticket), body.data(), length_of(body)));
}

void Connection::store(const std::string& subject, const std::string& id, std::string_view body,
                       std::uint64_t ticket) {
  const Libnats& nats = libnats();
  natsMsg* message = nullptr;
  // NOLINTNEXTLINE(bugprone-suspicious-stringview-data-usage): the length follows.
  require_ok(nats.natsMsg_Create(&message, subject.c_str(), reply_subject(ticket), body.data(),
                                 length_of(body)));
  const std::unique_ptr<natsMsg, Destroy> owned(message);
  require_ok(nats.natsMsgHeader_Set(message, kIdHeader, id.c_str()));
  require_ok(nats.natsConnection_PublishMsg(connection_.get(), message));
}

void Connection::flush(std::chrono::milliseconds timeout) {
  const natsStatus status =
      libnats().natsConnection_FlushTimeout(connection_.get(), timeout.count());
  if (status != NATS_TIMEOUT) require_ok(status);
}

std::optional<Reply> Connection::receive(std::chrono::milliseconds timeout) {
  natsMsg* message = nullptr;
  const natsStatus status =
      libnats().natsSubscription_NextMsg(&message, inbox_.get(), timeout.count());
  if (status == NATS_TIMEOUT && timeout.count() > 0) require_permitted();
  if (status == NATS_TIMEOUT) return std::nullopt;
  require_ok(status);
  return Reply(message);
}

void Connection::fail_unanswered() const {
  require_permitted();
  throw Outage("JetStream does not answer");
}

void Connection::require_permitted() const {
  const char* text = nullptr;
  if (libnats().natsConnection_GetLastError(connection_.get(), &text) != NATS_NOT_PERMITTED) return;
  throw Failure(fmt::format("the NATS server says: {}.\nGrant that to this user.", view_of(text)));
}

void Connection::require_ok(natsStatus status) const {
  if (status == NATS_OK) return;
  if (status == NATS_NO_RESPONDERS) throw Outage("the stream has no leader, or is gone");
  throw Outage(status == NATS_CONNECTION_CLOSED ? "the connection was lost"
                                                : "the connection failed: " + last_error(status));
}

const char* Connection::reply_subject(std::uint64_t ticket) {
  reply_subject_.resize(inbox_length_);
  return reply_subject_.append(std::to_string(ticket)).c_str();
}

}  // namespace qtool::bridge
