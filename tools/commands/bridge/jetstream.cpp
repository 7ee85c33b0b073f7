#include "tools/commands/bridge/jetstream.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <nlohmann/json.hpp>

#include "tools/commands/bridge/trouble.hpp"
#include "tools/common/units.hpp"

namespace qtool::bridge {
namespace {

using Value = nlohmann::json;
using std::chrono::nanoseconds;

// The server's `err_code`s.
constexpr int kAccountFull = 10002;
constexpr int kIncompleteResults = 10004;
constexpr int kNoPeers = 10005;
constexpr int kUnavailable = 10008;
constexpr int kNotLeader = 10009;
constexpr int kConsumerNameInUse = 10013;
constexpr int kNoConsumer = 10014;
constexpr int kServerFull = 10023;
constexpr int kStreamNameInUse = 10058;
constexpr int kNoStream = 10059;
constexpr int kStoreFailed = 10077;
constexpr int kSecondUnfilteredConsumer = 10099;
constexpr int kOverlappingConsumer = 10100;
constexpr int kStreamOffline = 10118;
constexpr int kConsumerOffline = 10119;
constexpr std::array kPassing{kIncompleteResults, kNoPeers,       kUnavailable,
                              kNotLeader,         kServerFull,    kConsumerNameInUse,
                              kStreamNameInUse,   kStreamOffline, kConsumerOffline};

// The member at a path such as "/config/name", or `absent` if there is none of that type.
template <class T>
T field(const Value& value, const char* path, T absent = {}) {
  try {
    return value.at(Value::json_pointer(path)).get<T>();
  } catch (const Value::exception&) {
    return absent;
  }
}

std::string text(const Value& value, const char* path) { return field<std::string>(value, path); }
std::int64_t number(const Value& value, const char* path) {
  return field<std::int64_t>(value, path);
}
std::uint64_t limit(const Value& value, const char* path) {
  return number(value, path) > 0 ? static_cast<std::uint64_t>(number(value, path)) : kUnlimited;
}
std::int64_t error_code(const Value& answer) { return number(answer, "/error/err_code"); }

Value call(Connection& connection, const std::string& operation, const std::string& body = {}) {
  return Value::parse(connection.request("$JS.API." + operation, body), nullptr, false);
}

void require_success(const Value& answer, const std::string& action) {
  if (answer.contains("config")) return;
  const std::string cause =
      fmt::format("cannot {}: {}", action,
                  field<std::string>(answer, "/error/description", "the answer makes no sense"));
  const std::int64_t code = error_code(answer);
  if (std::find(kPassing.begin(), kPassing.end(), code) != kPassing.end()) throw Outage(cause);
  if (code == kSecondUnfilteredConsumer || code == kOverlappingConsumer) {
    throw Refusal(cause,
                  "A work queue has one consumer. Name that one with --consumer, or make a stream "
                  "for several with --retention interest or limits.");
  }
  throw Refusal(cause, "Check --stream, --subject and --replicas against the servers' settings.");
}

std::string new_stream(const StreamOptions& stream) {
  return Value{{"name", stream.name},
               {"subjects", Value::array({stream.subject.empty() ? stream.name : stream.subject})},
               {"retention", stream.retention.empty() ? "workqueue" : stream.retention},
               {"storage", "file"},
               {"discard", "new"},
               {"num_replicas", std::max(stream.replicas, 1U)}}
      .dump();
}

std::string new_consumer(const std::string& stream, const ConsumerOptions& consumer) {
  const nanoseconds ack_wait =
      consumer.ack_wait.count() != 0 ? consumer.ack_wait : ConsumerOptions::kDefaultAckWait;
  // Each bridge's prefetch bounds what is pending, however many bridges there are.
  const Value config{{"durable_name", consumer.name},
                     {"deliver_policy", "all"},
                     {"ack_policy", "explicit"},
                     {"ack_wait", ack_wait.count()},
                     {"max_deliver", -1},
                     {"max_ack_pending", -1},
                     {"max_waiting", 4096}};
  return Value{{"stream_name", stream}, {"config", config}}.dump();
}

StreamInfo stream_info(const Value& answer) {
  StreamInfo info;
  info.created = text(answer, "/created");
  info.subjects = field<std::vector<std::string>>(answer, "/config/subjects");
  info.acks_publishes =
      !field<bool>(answer, "/config/no_ack") && !field<bool>(answer, "/config/sealed");
  info.is_replicated = number(answer, "/config/num_replicas") > 1;
  info.drops_all = text(answer, "/config/retention") == "interest" &&
                   number(answer, "/state/consumer_count") == 0;
  info.max_message = limit(answer, "/config/max_msg_size");
  info.max_bytes = limit(answer, "/config/max_bytes");
  if (text(answer, "/config/discard") != "new") return info;
  info.messages = {limit(answer, "/config/max_msgs"),
                   field<std::uint64_t>(answer, "/state/messages")};
  if (field<bool>(answer, "/config/discard_new_per_subject")) {
    info.per_subject = {limit(answer, "/config/max_msgs_per_subject"), info.messages.used};
  }
  info.bytes = {info.max_bytes, field<std::uint64_t>(answer, "/state/bytes")};
  return info;
}

void warn_of_stream(const Value& answer, const StreamOptions& stream, Notices& notices) {
  const auto warn = [&](const std::string& fault) {
    notices.say_once(fmt::format("warning: the stream {} {}", quote(stream.name), fault));
  };
  if (text(answer, "/config/discard") != "new") {
    warn("will discard unconsumed messages if it reaches a limit. Set its discard policy to new.");
  } else if (limit(answer, "/config/max_msgs_per_subject") != kUnlimited &&
             !field<bool>(answer, "/config/discard_new_per_subject")) {
    warn("discards unconsumed messages at max_msgs_per_subject. Set discard_new_per_subject.");
  }
  if (const nanoseconds age(number(answer, "/config/max_age")); age.count() > 0) {
    warn(fmt::format("drops messages after {}, consumed or not (max_age).", format_time(age)));
  }
  if (text(answer, "/config/storage") == "memory") {
    warn("is kept in memory, so its messages go when its servers stop.");
  }
  if (const std::int64_t replicas = number(answer, "/config/num_replicas");
      stream.replicas != 0 && replicas != stream.replicas) {
    warn(fmt::format("keeps its {}. --replicas is only for a new stream.",
                     counted(static_cast<std::uint64_t>(replicas), "replica")));
  }
  if (const std::string retention = text(answer, "/config/retention");
      !stream.retention.empty() && retention != stream.retention) {
    warn(fmt::format("keeps its {} retention. --retention is only for a new stream.", retention));
  }
}

void require_usable(const Value& answer, const std::string& consumer) {
  const auto refuse = [&](std::string_view fault) {
    throw Refusal(fmt::format("the consumer {} {}", quote(consumer), fault),
                  "Name a pull consumer with explicit acks, or a new one, with --consumer.");
  };
  if (!text(answer, "/config/deliver_subject").empty()) refuse("is a push consumer");
  if (text(answer, "/config/ack_policy") != "explicit") refuse("does not ack each message");
  if (field<bool>(answer, "/config/headers_only")) refuse("delivers no bodies");
}

void warn_of_consumer(const Value& answer, const ConsumerOptions& consumer, Notices& notices) {
  const auto warn = [&](const std::string& fault) {
    notices.say_once(fmt::format("warning: the consumer {} {}", quote(consumer.name), fault));
  };
  if (const std::uint64_t most = limit(answer, "/config/max_deliver"); most != kUnlimited) {
    warn(fmt::format("gives a message up after max_deliver, {}. Set that to -1.", most));
  }
  if (const std::uint64_t most = limit(answer, "/config/max_ack_pending");
      most < consumer.prefetch) {
    warn(
        fmt::format("has a max_ack_pending of {}, which one bridge can use up. Raise it, or "
                    "lower --prefetch.",
                    most));
  }
  if (const nanoseconds wait(number(answer, "/config/ack_wait"));
      consumer.ack_wait.count() != 0 && wait != consumer.ack_wait) {
    warn(fmt::format("keeps its ack wait of {}. --ack-wait is only for a new consumer.",
                     format_time(wait)));
  }
}

// {"stream":"S", "seq":N} is nearly every answer, and parsing it as JSON would take a fifth of the
// bridge's time. 0 for anything else.
std::uint64_t sequence_in_plain_ack(std::string_view body, std::string_view stream) {
  const auto take = [&](std::string_view part) {
    const bool found = body.starts_with(part);
    if (found) body.remove_prefix(part.size());
    return found;
  };
  if (!take(R"({"stream":")") || !take(stream) || !(take(R"(", "seq":)") || take(R"(","seq":)"))) {
    return 0;
  }
  std::uint64_t sequence = 0;
  const char* rest = std::from_chars(body.begin(), body.end(), sequence).ptr;
  return std::string_view(rest, body.end()) == "}" ? sequence : 0;
}

}  // namespace

StreamInfo ensure_stream(Connection& connection, const StreamOptions& stream, Notices& notices) {
  Value answer = call(connection, "STREAM.INFO." + stream.name);
  const bool is_missing = error_code(answer) == kNoStream;
  if (is_missing) answer = call(connection, "STREAM.CREATE." + stream.name, new_stream(stream));
  require_success(answer,
                  (is_missing ? "create the stream " : "look up the stream ") + quote(stream.name));
  warn_of_stream(answer, stream, notices);
  return stream_info(answer);
}

StreamInfo look_up_stream(Connection& connection, const std::string& stream) {
  const Value answer = call(connection, "STREAM.INFO." + stream);
  require_success(answer, "look up the stream " + quote(stream));
  return stream_info(answer);
}

ConsumerInfo ensure_consumer(Connection& connection, const std::string& stream,
                             const ConsumerOptions& consumer, Notices& notices) {
  const std::string path = stream + '.' + consumer.name;
  Value answer = call(connection, "CONSUMER.INFO." + path);
  const bool is_missing = error_code(answer) == kNoConsumer;
  if (is_missing) {
    answer = call(connection, "CONSUMER.DURABLE.CREATE." + path, new_consumer(stream, consumer));
  }
  require_success(answer, (is_missing ? "create the consumer " : "look up the consumer ") +
                              quote(consumer.name));
  require_usable(answer, consumer.name);
  warn_of_consumer(answer, consumer, notices);

  ConsumerInfo info;
  info.ack_wait = nanoseconds(number(answer, "/config/ack_wait"));
  for (const std::int64_t wait : field<std::vector<std::int64_t>>(answer, "/config/backoff")) {
    info.ack_wait = std::min(info.ack_wait, nanoseconds(wait));
  }
  info.max_batch = limit(answer, "/config/max_batch");
  info.max_bytes = limit(answer, "/config/max_bytes");
  if (const nanoseconds most(number(answer, "/config/max_expires")); most.count() > 0) {
    info.max_expiry = most;
  }
  return info;
}

PublishAck parse_publish_ack(std::string_view body, const std::string& stream) {
  PublishAck ack;
  ack.sequence = sequence_in_plain_ack(body, stream);
  if (ack.sequence != 0) return ack;
  const Value answer = Value::parse(body, nullptr, false);
  if (answer.contains("error")) {
    const std::int64_t code = error_code(answer);
    ack.full = code == kStoreFailed || code == kAccountFull || code == kServerFull;
    ack.error = text(answer, "/error/description");
  } else if (text(answer, "/stream") == stream) {
    ack.sequence = static_cast<std::uint64_t>(number(answer, "/seq"));
    ack.duplicate = field<bool>(answer, "/duplicate");
    // A 2.10 cluster's answer for an id that it has seen and not stored.
    if (ack.sequence == 0)
      ack.error = "an earlier try holds its id, at most for the duplicate window";
  }
  return ack;
}

}  // namespace qtool::bridge
