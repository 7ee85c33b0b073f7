#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>

#include <array>
#include <cstdio>
#include <cstdlib>

#include "tools/common/command.hpp"
#include "tools/common/descriptor.hpp"
#include "tools/common/survey.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

using Stats = shmq_queue_stats;
using SubscriptionStats = shmq_subscription_stats;

template <auto Field>
constexpr auto kCount = [](const auto& stats) { return std::to_string(stats.*Field); };

template <class Source>
struct Metric {
  std::string_view name;  // a counter ends in _total
  const char* help;
  std::string (*value)(const Source&);
};

constexpr auto kQueueMetrics = std::to_array<Metric<Stats>>({
    {"depth", "Messages waiting; in a topic, for the subscription with the most.",
     kCount<&Stats::depth>},
    {"in_flight", "Messages acquired and not yet acked.", kCount<&Stats::in_flight>},
    {"loans", "Slots reserved and not yet committed.", kCount<&Stats::loans>},
    {"capacity", "Messages that fit; for lanes, for each producer.", kCount<&Stats::capacity>},
    {"sent_total", "Messages sent.", kCount<&Stats::sent>},
    {"acked_total", "Messages acked.", kCount<&Stats::acked>},
    {"redelivered_total", "Deliveries after a message's first.", kCount<&Stats::redelivered>},
    {"peers", "Open handles of live processes.", kCount<&Stats::peers>},
    {"dead_peers", "Handles of dead processes, not yet recovered.", kCount<&Stats::dead_peers>},
    {"max_peers", "The limit on open handles.", kCount<&Stats::max_peers>},
    {"recoveries_total", "Repairs of the queue.", kCount<&Stats::recoveries>},
    {"last_recovery_seconds", "How long the last repair paused the queue.",
     [](const Stats& s) {
       return fmt::format("{}", static_cast<double>(s.last_recovery_ns) / 1e9);
     }},
    {"recovering", "1 while the queue is paused for a repair.", kCount<&Stats::recovering>},
    {"shut_down", "1 once the stream has ended.", kCount<&Stats::shut_down>},
    {"max_message_bytes", "The longest message.", kCount<&Stats::max_message>},
    {"segment_bytes", "The memory that the queue takes.", kCount<&Stats::segment_bytes>},
    {"resident_bytes", "How much of the segment is in memory now.", kCount<&Stats::resident_bytes>},
    {"size_bytes", "The size of a sized queue, or 0.", kCount<&Stats::size>},
    {"used_bytes", "How much of that size its messages and loans take.",
     kCount<&Stats::bytes_used>},
    {"subscriptions", "Named and private subscriptions.", kCount<&Stats::subscriptions>},
    {"max_subscriptions", "The limit on those; 0 unless it is a topic.",
     kCount<&Stats::max_subscriptions>},
    {"format_version", "The format of the segment.", kCount<&Stats::format_version>},
    {"sole_senders", "1 while a handle is the sole sender.", kCount<&Stats::sole_senders>},
    {"sole_receivers", "Handles that are the sole receiver of the queue or of a subscription.",
     kCount<&Stats::sole_receivers>},
});

constexpr auto kSubscriptionMetrics = std::to_array<Metric<SubscriptionStats>>({
    {"depth", "Messages waiting.", kCount<&SubscriptionStats::depth>},
    {"in_flight", "Messages acquired and not yet acked.", kCount<&SubscriptionStats::in_flight>},
    {"used_bytes", "The room that those take.", kCount<&SubscriptionStats::bytes_used>},
    {"missed_total", "Messages that it has lost.", kCount<&SubscriptionStats::missed>},
    {"consumers", "Handles that receive from it.", kCount<&SubscriptionStats::consumers>},
    {"lossy", "1 if it loses messages when it falls behind.", kCount<&SubscriptionStats::lossy>},
    {"holding_up", "1 while senders wait for it.", kCount<&SubscriptionStats::holding_up>},
});

std::string family(const std::string& name, const char* help, const std::string& samples) {
  return fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n{3}", name, help,
                     name.ends_with("_total") ? "counter" : "gauge", samples);
}

// Prometheus wants all the samples of a metric together.
template <class Source, std::size_t N>
class Families {
 public:
  Families(const char* prefix, const std::array<Metric<Source>, N>& metrics)
      : prefix_(prefix), metrics_(metrics) {}

  void add(const std::string& labels, const Source& source) {
    for (std::size_t i = 0; i < N; ++i) {
      samples_[i] += fmt::format("{}{}{{{}}} {}\n", prefix_, metrics_[i].name, labels,
                                 metrics_[i].value(source));
    }
  }

  [[nodiscard]] std::string text() const {
    std::string text;
    for (std::size_t i = 0; i < N; ++i) {
      text += family(prefix_ + std::string(metrics_[i].name), metrics_[i].help, samples_[i]);
    }
    return text;
  }

 private:
  const char* prefix_;
  const std::array<Metric<Source>, N>& metrics_;
  std::array<std::string, N> samples_;
};

// No name has a colon. One from a damaged segment may have any bytes: escaping it twice leaves only
// the escapes that Prometheus knows.
std::string label_of(const SubscriptionStats& subscription) {
  if (is_private(subscription)) return fmt::format("\"private:{}\"", subscription.index);
  return quote(escaped(subscription.name));
}

// The other labels need no escaping: the library allows only plain characters in them.
std::string exposition(const shmq::Options& options) {
  std::string up;
  std::string info;
  Families queues("shmq_queue_", kQueueMetrics);
  Families subscriptions("shmq_subscription_", kSubscriptionMetrics);
  const auto add_queue = [&](const Sighting& queue) {
    const std::string label = fmt::format("queue=\"{}\"", queue.name);
    const bool is_up = queue.status == SHMQ_OK;
    up += fmt::format("shmq_queue_up{{{}}} {:d}\n", label, is_up);
    if (!is_up) {
      report(queue.error);
      return;
    }
    const Stats& stats = queue.stats;
    info += fmt::format("shmq_queue_info{{{},algorithm=\"{}\",numa=\"{}\",huge_pages=\"{}\"}} 1\n",
                        label, stats.algorithm, stats.numa, stats.huge_pages);
    queues.add(label, stats);
    for (const SubscriptionStats& subscription : queue.subscriptions) {
      subscriptions.add(label + ",subscription=" + label_of(subscription), subscription);
    }
  };
  survey(options, add_queue);
  return family("shmq_queue_up", "1 if the queue can be read; 0 if damaged or denied.", up) +
         family("shmq_queue_info", "The queue's settings, as labels.", info) + queues.text() +
         subscriptions.text();
}

// A reader sees the old file or the new one. node_exporter passes over the temporary name.
void replace_file(const std::string& path, std::string_view text) {
  if (struct stat old; lstat(path.c_str(), &old) == 0 && !S_ISREG(old.st_mode)) {
    throw Failure(quote(path) + " is not a regular file. Name one, or leave out --output.");
  }
  const std::string action = "write " + quote(path);
  std::string temporary = path + ".XXXXXX";
  const Descriptor file = require_descriptor(mkostemp(temporary.data(), O_CLOEXEC), action);
  while (!text.empty()) {
    const ssize_t written = write(file.get(), text.data(), text.size());
    if (written < 0) break;
    text.remove_prefix(static_cast<std::size_t>(written));
  }
  if (text.empty() && fchmod(file.get(), 0644) == 0 &&
      std::rename(temporary.c_str(), path.c_str()) == 0) {
    return;
  }
  const int error = errno;
  unlink(temporary.c_str());
  throw system_failure(action, error);
}

class Metrics final : public Command {
  void declare(Syntax& syntax) override {
    syntax.text("--output", "FILE", "replace this file atomically, with mode 0644", output_);
    syntax.json(json_);
    syntax.location(options_);
  }

  int run() override {
    const std::string text = json_ ? survey_as_json(options_).text() : exposition(options_);
    if (output_.empty() || output_ == "-") {
      print(text);
    } else {
      replace_file(output_, text);
    }
    return kDone;
  }

  shmq::Options options_;
  std::string output_;
  bool json_ = false;
};

const Registration<Metrics> kMetricsCommand(
    {"metrics", "Print the figures of all queues for Prometheus",
     "qtool metrics --output /var/lib/prometheus/node-exporter/shmq.prom",
     "It needs only read permission and takes no peer's place. A queue that cannot be read has "
     "shmq_queue_up 0, and does not hide the others."});

}  // namespace
}  // namespace qtool
