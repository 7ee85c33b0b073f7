#include <fmt/core.h>

#include <algorithm>
#include <cstring>
#include <optional>

#include "tools/commands/bridge/settings.hpp"
#include "tools/common/queue_command.hpp"
#include "tools/common/text.hpp"

#ifndef QTOOL_WITHOUT_NATS
#include "tools/commands/bridge/inward.hpp"
#include "tools/commands/bridge/outward.hpp"
#include "tools/stream/stop_signals.hpp"
#endif

namespace qtool::bridge {
namespace {

using namespace std::chrono_literals;

constexpr std::uint32_t kMostReplicas = 5;
constexpr std::uint32_t kMostPrefetch = 65536;

// The errors leave the value out: it may be a URL with a password, in the wrong place.
Syntax::Setter checked_name(std::string& name, std::string_view forbidden) {
  return [&name, forbidden](const std::string& word) {
    constexpr std::size_t kLongest = 255;
    if (word.empty() || word.size() > kLongest || word.find_first_of(forbidden) != word.npos ||
        printable(word) != word || ('.' + word + '.').find("..") != word.npos) {
      throw UsageError(fmt::format(
          "it must have 1 to {} characters, with no empty part, no space and none of {}", kLongest,
          forbidden.substr(1)));
    }
    name = word;
  };
}

// A second --to or --from adds servers.
Syntax::Setter url_list(std::string& urls) {
  return [&urls](const std::string& word) {
    if (word.empty()) throw UsageError("the value is empty. Give a URL: there is no default.");
    urls += (urls.empty() ? "" : ",") + word;
  };
}

class BridgeCommand final : public QueueCommand {
  void declare_own(Syntax& syntax) override {
    constexpr std::string_view kNotInNames = " .*>/\\";
    syntax.option("--to", "URL", "move the queue's messages to these servers", url_list(to_));
    syntax.option("--from", "URL", "feed the queue from these servers", url_list(from_));
    syntax.option("--stream", "S", "the JetStream stream, which is created if it is missing",
                  checked_name(stream_.name, kNotInNames));
    syntax.option("--subject", "SUBJECT", "what to publish on (default: the stream's)",
                  checked_name(stream_.subject, " *>"));
    subscription_.declare(syntax);
    syntax.option("--consumer", "C", "bridges with the same one share the messages (default: shmq)",
                  checked_name(consumer_name_, kNotInNames));
    syntax.number("--prefetch", "the most unacked messages on this machine (default: 256)",
                  prefetch_, 1, kMostPrefetch);
    syntax.text("--dead-letter", "QUEUE",
                "where a message that is too long goes (default: it stays, and bridge fails)",
                dead_letter_);
    declare_sole(syntax, "be the only receiver of NAME, or with --from its only sender");
    declare_creation(syntax);
    syntax.text("--creds", "FILE", "a user's JWT and seed (default: $NATS_CREDS)",
                access_.creds_file);
    syntax.text("--user", "LOGIN", "the NATS user (default: $NATS_USER)", access_.user);
    syntax.text("--password-file", "FILE",
                "has the user's password (default: $NATS_PASSWORD is it)", access_.password_file);
    syntax.text("--token-file", "FILE", "has a token (default: $NATS_TOKEN is it)",
                access_.token_file);
    syntax.text("--tls-ca", "FILE", "an authority to trust beside the system's (default: $NATS_CA)",
                access_.ca_file);
    syntax.text("--tls-cert", "FILE", "a client certificate (default: $NATS_CERT)",
                access_.certificate_file);
    syntax.text("--tls-key", "FILE", "its key (default: $NATS_KEY)", access_.key_file);
  }

  void declare_creation(Syntax& syntax) {
    syntax.number("--replicas", "servers that keep a new stream (default: 1)", stream_.replicas, 1,
                  kMostReplicas);
    syntax.option("--retention", "RETENTION",
                  "of a new stream: workqueue (default), interest or limits",
                  [this](const std::string& word) {
                    stream_.retention = lower_case(word);
                    if (stream_.retention == "workqueue" || stream_.retention == "interest" ||
                        stream_.retention == "limits") {
                      return;
                    }
                    throw UsageError("it must be workqueue, interest or limits.");
                  });
    syntax.option("--ack-wait", "TIME",
                  "of a new consumer: how long a silent machine keeps its messages (default: 10s)",
                  [this](const std::string& word) {
                    consumer_.ack_wait = parse_time(word);
                    if (consumer_.ack_wait >= 100ms && consumer_.ack_wait <= 24h) return;
                    throw UsageError("it must be from 100ms to 24h.");
                  });
  }

#ifdef QTOOL_WITHOUT_NATS
  int run() override {
    throw Failure(
        "this qtool was built without the NATS C client, which bridge needs.\n"
        "Install it (Debian or Ubuntu: sudo apt-get install libnats-dev), and build again.");
  }
#else
  int run() override {
    check_usage();
    access_.urls = to_ + from_;
    if (!consumer_name_.empty()) consumer_.name = consumer_name_;
    if (prefetch_ != 0) consumer_.prefetch = prefetch_;
    const Access access = resolve_access(access_);

    shmq::Queue queue = to_.empty() ? open_to_send(name()) : open_to_receive(subscription_);
    std::optional<shmq::Queue> dead_letter = open_dead_letter(queue);
    const Queues queues{queue, dead_letter ? &*dead_letter : nullptr};
    catch_stop_signals();
    if (to_.empty()) {
      Inward(queues, stream_, consumer_).run(access);
    } else {
      Outward(queues, stream_, subscription_.name()).run(access);
    }
    return kDone;
  }

  void check_usage() const {
    if (to_.empty() == from_.empty()) {
      throw UsageError("give either --to URL or --from URL. There is no default server.");
    }
    if (stream_.name.empty()) throw UsageError("--stream is missing. Name the JetStream stream.");
    if (name().find('@') != std::string::npos) {
      throw UsageError("NAME is the queue. A URL goes after --to or --from.");
    }
    if (to_.empty() && !subscription_.name().empty()) {
      throw UsageError("--subscription is for --to. With --from, all of them get each message.");
    }
    if (from_.empty() && (!consumer_name_.empty() || prefetch_ != 0 || consumer_.ack_wait != 0s)) {
      throw UsageError("--consumer, --prefetch and --ack-wait are for --from. Leave them out.");
    }
  }

  [[nodiscard]] std::optional<shmq::Queue> open_dead_letter(const shmq::Queue& queue) const {
    if (dead_letter_.empty()) return std::nullopt;
    shmq::Queue opened = open(dead_letter_, SHMQ_ACCESS_PEER);
    if (std::strcmp(opened.stats().name, queue.stats().name) == 0) {
      throw UsageError("--dead-letter is " + quote(dead_letter_) +
                       ", the queue being bridged. Name another.");
    }
    return opened;
  }
#endif

  std::string to_;
  std::string from_;
  AccessOptions access_;
  StreamOptions stream_;
  ConsumerOptions consumer_;
  std::string consumer_name_;
  std::uint32_t prefetch_ = 0;
  SubscriptionOption subscription_;
  std::string dead_letter_;
};

const Registration<BridgeCommand> kBridge(
    {"bridge", "Carry messages to or from a NATS JetStream stream",
     "qtool bridge jobs --to nats://hub:4222 --stream jobs\n"
     "qtool bridge jobs --from nats://hub:4222 --stream jobs --prefetch 8",
     "With --to, a message is acked in the queue once the stream has it. With --from, it is acked "
     "in the stream once a consumer of the queue, which must be a sized one, has acked it. So no "
     "death of a process or of a receiving machine loses it.\n\n"
     "A URL is nats://HOST:PORT or tls://HOST:PORT, with commas between the servers of a cluster. "
     "The bridge waits for ever for a server that is down. It runs until the end of the queue's "
     "stream, SIGTERM or SIGINT."});

}  // namespace
}  // namespace qtool::bridge
