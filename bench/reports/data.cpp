// Results as JSON and CSV.
#include <fmt/core.h>

#include "bench/harness/workload_table.hpp"
#include "bench/reports/report.hpp"

namespace shmq::bench {
namespace {

using qtool::Json;

// Calls `visit` with each key and its value.
void each_parameter(const Result& result, auto visit) {
  const Case& spec = result.spec;
  visit("workload", std::string(info_of(spec.workload).name));
  visit("contender", spec.contender);
  visit("setting", result.setting());
  visit("queue", spec.queue);
  visit("size", spec.size);
  visit("capacity", spec.capacity);
  visit("batch", spec.batch);
  visit("producers", spec.producers);
  visit("consumers", spec.consumers);
  visit("workers", spec.workers);
  visit("operations", spec.operations);
  visit("rate", spec.rate);
  visit("zero_copy", spec.zero_copy);
  visit("first_line", spec.first_line);
  visit("producer_node", spec.producer_side.node);
  visit("consumer_node", spec.consumer_side.node);
  visit("numa", spec.numa);
}

// In CSV these follow the statistics, so that no earlier column moves.
void each_further_parameter(const Case& spec, auto visit) {
  visit("queue_size", spec.queue_size);
  visit("subscriptions", spec.subscriptions);
  visit("acquire", spec.acquires);
  visit("second_peers", spec.second_peers);
  visit("idle_peers", spec.idle_peers);
  visit("depth", spec.depth);
}

// And these follow the medians for near and far cores.
void each_last_parameter(const Case& spec, auto visit) {
  visit("sole_sender", spec.sole_sender);
  visit("sole_receiver", spec.sole_receiver);
  visit("poll", spec.polls);
  visit("cxx", spec.cxx);
  visit("threads", spec.threads);
  visit("holders", spec.holders);
  visit("resident", spec.resident);
}

void each_statistic(const Summary& summary, auto visit) {
  visit("median", summary.median);
  visit("low", summary.low);
  visit("high", summary.high);
  visit("min", summary.min);
  visit("max", summary.max);
}

Json array_of(const auto& values) {
  Json array = Json::array();
  for (const auto& value : values) array.push(value);
  return array;
}

Json metrics_to_json(const Result& result) {
  Json metrics = Json::object();
  for (const Metric* metric : result.metrics()) {
    const std::vector<double> values = result.values(*metric);
    Json figures = Json::object();
    each_statistic(summarize(values),
                   [&](const char* key, double value) { figures.set(key, value); });
    metrics.set(metric->key, figures.set("rounds", array_of(values)));
  }
  return metrics;
}

Json result_to_json(const Result& result) {
  Json json = Json::object();
  const auto set = [&](const char* key, const auto& value) { json.set(key, value); };
  each_parameter(result, set);
  each_further_parameter(result.spec, set);
  each_last_parameter(result.spec, set);
  json.set("producer_cpus", array_of(result.spec.producer_side.cpus));
  json.set("consumer_cpus", array_of(result.spec.consumer_side.cpus));
  if (result.rounds.empty()) return json.set("skipped", result.skipped);
  json.set("metrics", metrics_to_json(result));
  for (const Cores cores : {Cores::near, Cores::far}) {
    const Result part = result.on(cores);
    if (part.rounds.empty()) continue;
    json.set(name_of(cores),
             Json::object({{"setting", part.setting()}, {"metrics", metrics_to_json(part)}}));
  }
  return json;
}

std::string median_on(Cores cores, const Result& result, const Metric* metric) {
  if (metric == nullptr) return "";
  const std::vector<double> values = result.on(cores).values(*metric);
  return values.empty() ? "" : fmt::format("{}", summarize(values).median);
}

std::string csv_field(const std::string& text) {
  if (text.find_first_of(",\"\r\n") == std::string::npos) return text;
  std::string quoted = "\"";
  for (const char letter : text) quoted.append(letter == '"' ? 2 : 1, letter);
  return quoted + '"';
}

}  // namespace

Json to_json(const std::vector<Result>& results) {
  Json all = Json::array();
  for (const Result& result : results) all.push(result_to_json(result));
  return Json::object({{"machine", describe_machine()},
                       {"remarks", array_of(remarks_on(results))},
                       {"results", all}});
}

std::string to_csv(const std::vector<Result>& results) {
  std::string text;
  const auto heading = [&](const char* key, const auto& /*value*/) {
    text += fmt::format("{},", key);
  };
  const auto field = [&](const char* /*key*/, const auto& value) {
    text += csv_field(fmt::format("{}", value)) + ',';
  };
  const auto line = [&](const Result& result, const Metric* metric, auto add) {
    each_parameter(result, add);
    add("metric", metric != nullptr ? metric->key : "");
    each_statistic(metric != nullptr ? summarize(result.values(*metric)) : Summary{}, add);
    each_further_parameter(result.spec, add);
    add("near_median", median_on(Cores::near, result, metric));
    add("far_median", median_on(Cores::far, result, metric));
    each_last_parameter(result.spec, add);
    text.back() = '\n';
  };
  for (const Result& result : results) {
    if (text.empty()) line(result, nullptr, heading);
    for (const Metric* metric : result.metrics()) line(result, metric, field);
  }
  return text;
}

}  // namespace shmq::bench
