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

template <auto Field>
std::string count(const Stats& stats) {
  return std::to_string(stats.*Field);
}

struct Metric {
  std::string_view name;  // a counter ends in _total
  const char* help;
  std::string (*value)(const Stats&);
};

constexpr std::array<Metric, 16> kMetrics{{
    {"depth", "Messages waiting.", count<&Stats::depth>},
    {"in_flight", "Messages acquired and not yet acked.", count<&Stats::in_flight>},
    {"loans", "Slots reserved and not yet committed.", count<&Stats::loans>},
    {"capacity", "Messages that fit; for lanes, for each producer.", count<&Stats::capacity>},
    {"sent_total", "Messages sent.", count<&Stats::sent>},
    {"acked_total", "Messages acked.", count<&Stats::acked>},
    {"redelivered_total", "Deliveries after a message's first.", count<&Stats::redelivered>},
    {"peers", "Open handles of live processes.", count<&Stats::peers>},
    {"dead_peers", "Handles of dead processes, not yet recovered.", count<&Stats::dead_peers>},
    {"max_peers", "The limit on open handles.", count<&Stats::max_peers>},
    {"recoveries_total", "Repairs of the queue.", count<&Stats::recoveries>},
    {"last_recovery_seconds", "How long the last repair paused the queue.",
     [](const Stats& s) {
       return fmt::format("{}", static_cast<double>(s.last_recovery_ns) / 1e9);
     }},
    {"recovering", "1 while the queue is paused for a repair.", count<&Stats::recovering>},
    {"shut_down", "1 once the stream has ended.", count<&Stats::shut_down>},
    {"max_message_bytes", "The longest message.", count<&Stats::max_message>},
    {"segment_bytes", "The memory that the queue takes.", count<&Stats::segment_bytes>},
}};

std::string family(std::string_view name, const char* help, const std::string& samples) {
  return fmt::format("# HELP shmq_queue_{0} {1}\n# TYPE shmq_queue_{0} {2}\n{3}", name, help,
                     name.ends_with("_total") ? "counter" : "gauge", samples);
}

// No label needs escaping: the library allows only plain characters in each of them.
std::string exposition(const shmq::Options& options) {
  std::string up;
  std::string info;
  std::array<std::string, kMetrics.size()> samples;
  survey(options, [&](const Sighting& queue) {
    const bool is_up = queue.status == SHMQ_OK;
    up += fmt::format("shmq_queue_up{{queue=\"{}\"}} {:d}\n", queue.name, is_up);
    if (!is_up) {
      report(queue.error);
      return;
    }
    const Stats& stats = queue.stats;
    info += fmt::format(
        "shmq_queue_info{{queue=\"{}\",algorithm=\"{}\",numa=\"{}\",huge_pages=\"{}\"}} 1\n",
        queue.name, stats.algorithm, stats.numa, stats.huge_pages);
    for (std::size_t i = 0; i < kMetrics.size(); ++i) {
      samples[i] += fmt::format("shmq_queue_{}{{queue=\"{}\"}} {}\n", kMetrics[i].name, queue.name,
                                kMetrics[i].value(stats));
    }
  });
  std::string text = family("up", "1 if the queue can be read; 0 if damaged or denied.", up) +
                     family("info", "The queue's settings, as labels.", info);
  for (std::size_t i = 0; i < kMetrics.size(); ++i) {
    text += family(kMetrics[i].name, kMetrics[i].help, samples[i]);
  }
  return text;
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
