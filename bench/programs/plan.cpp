#include "bench/programs/plan.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <bit>

#include "bench/harness/list.hpp"
#include "bench/harness/placement.hpp"
#include "bench/harness/workload_table.hpp"
#include "bench/programs/checks.hpp"
#include "bench/workloads/queue.hpp"

namespace shmq::bench {
namespace {

using Contenders = std::vector<const Contender*>;

constexpr std::size_t kMostCases = 10'000;
constexpr std::uint64_t kDefaultRate = 100'000;

template <class T>
std::vector<T> or_else(const std::vector<T>& given, const std::vector<T>& fallback) {
  return given.empty() ? fallback : given;
}

Contenders choose(const std::vector<std::string>& names, const std::vector<Contender>& all,
                  bool shmq) {
  Contenders chosen;
  for (const std::string& name : names) {
    std::string known = shmq ? "all" : "all, none";
    bool found = name == "none" && !shmq;
    for (const Contender& contender : all) {
      if (contender.is_shmq != shmq || contender.is_stack) continue;
      add_to_list(known, contender.name);
      if (name != "all" && name != contender.name) continue;
      found = true;
      if (std::count(chosen.begin(), chosen.end(), &contender) == 0) chosen.push_back(&contender);
    }
    if (found) continue;
    throw BadRequest(fmt::format("there is no {} \"{}\".\nChoose among: {}.",
                                 shmq ? "algorithm" : "baseline or rival", name, known));
  }
  return chosen;
}

// Replaces each case by one for each value.
template <class T, class Set>
void vary(std::vector<Case>& cases, const std::vector<T>& values, Set set) {
  if (cases.size() * values.size() > kMostCases) {
    throw BadRequest(fmt::format("that makes over {} cases.\nShorten the lists.", kMostCases));
  }
  std::vector<Case> varied;
  for (const Case& spec : cases) {
    for (const T& value : values) set(varied.emplace_back(spec), value);
  }
  cases = std::move(varied);
}

template <class T>
void vary(std::vector<Case>& cases, const std::vector<T>& values, T Case::* field) {
  vary(cases, values, [field](Case& spec, const T& value) { spec.*field = value; });
}

void vary_sides(std::vector<Case>& cases, const Request& request) {
  const auto producers = or_else(request.producers, {1});
  const auto consumers = or_else(request.consumers, {1});
  if (producers.size() != consumers.size() && producers.size() > 1 && consumers.size() > 1) {
    throw BadRequest(
        "--producers and --consumers go in pairs.\nGive lists of one length, or a single number "
        "for one of them.");
  }
  std::vector<std::pair<unsigned, unsigned>> pairs(std::max(producers.size(), consumers.size()));
  for (std::size_t at = 0; at < pairs.size(); ++at) {
    pairs[at] = {producers[at % producers.size()], consumers[at % consumers.size()]};
  }
  vary(cases, pairs,
       [](Case& spec, const auto& pair) { std::tie(spec.producers, spec.consumers) = pair; });
}

void vary_subscriptions(std::vector<Case>& cases, const WorkloadInfo& info,
                        const Request& request) {
  const unsigned usual = info.workload == Workload::frame ? 3 : 0;
  vary(cases, or_else(request.subscriptions, {usual}), [](Case& spec, unsigned count) {
    spec.subscriptions = count;
    if (count > 0 && spec.consumers > 0) spec.consumers = count;
  });
}

void vary_rooms(std::vector<Case>& cases, const WorkloadInfo& info, const Request& request) {
  vary(cases, or_else(request.rooms, {info.room}), [](Case& spec, std::uint64_t room) {
    spec.room = room == 0 && spec.subscriptions > 0 ? usual_queue_size(spec) : room;
  });
}

void vary_nodes(std::vector<Case>& cases) {
  vary(cases, cpu_nodes(), [](Case& spec, int node) { spec.producer_side.node = node; });
  vary(cases, cpu_nodes(), [](Case& spec, int node) { spec.consumer_side.node = node; });
  if (!cases.front().queue.empty()) return;
  vary(cases, memory_nodes(), [](Case& spec, int node) { spec.numa = std::to_string(node); });
}

std::vector<Case> cases_of(const WorkloadInfo& info, const Request& request) {
  Case base = request.base;
  base.workload = info.workload;
  base.settings.duration = request.duration.count() > 0 ? request.duration : info.duration;
  if (info.operations == 0 || base.operations == 0) base.operations = info.operations;
  if (!info.is_transfer()) base.zero_copy = base.first_line = false;
  if (info.workload == Workload::mixed) base.zero_copy = false;
  if (!info.is_transfer()) base.use_plain_calls();
  // Between sole ends, a round trip is made with calls that survive a kill.
  if (info.workload == Workload::round_trip && base.has_sole_end()) {
    base.acquires |= !base.polls && !base.cxx && !base.zero_copy;
  }
  if (!info.workers.empty()) base.producers = base.consumers = 0;
  const auto capacities = or_else(info.capacities, {base.operations});

  std::vector<Case> cases{base};
  vary(cases,
       info.workload == Workload::stack ? std::vector{info.size}
                                        : or_else(request.sizes, {info.size}),
       &Case::size);
  vary(cases, or_else(request.capacities, capacities),
       [](Case& spec, std::uint64_t capacity) { spec.capacity = std::bit_ceil(capacity); });
  if (info.workload == Workload::stream) vary(cases, or_else(request.batches, {1}), &Case::batch);
  if (info.workload == Workload::latency) {
    vary(cases, or_else(request.rates, {kDefaultRate}), &Case::rate);
  }
  if (info.workload == Workload::idle) {
    vary(cases, or_else(request.holders, {0}), [&](Case& spec, unsigned holders) {
      spec.holders = holders;
      if (!request.capacities.empty()) return;
      spec.capacity = std::max<std::uint64_t>(spec.capacity, std::bit_ceil(holders));
    });
  }
  if (info.workload == Workload::redelivery) {
    vary(cases, or_else(request.residents, {0}), &Case::resident);
  }
  if (info.cast == Cast::sides) vary_sides(cases, request);
  if (info.takes_topic()) vary_subscriptions(cases, info, request);
  if (info.takes_sized_queue()) vary_rooms(cases, info, request);
  if (info.cast == Cast::workers)
    vary(cases, or_else(request.workers, info.workers), &Case::workers);
  if (info.cast == Cast::set_workers) vary(cases, info.workers, &Case::workers);
  if (request.numa_matrix) vary_nodes(cases);
  return cases;
}

// Narrows the request to the queue that it names.
void fit_to_queue(Request& request) {
  if (!request.algorithms.empty() || !request.capacities.empty() || !request.base.numa.empty() ||
      !request.rooms.empty() || !request.subscriptions.empty()) {
    throw BadRequest(
        "an existing queue has its own algorithm, capacity and placement.\nLeave out its name, or "
        "--algorithm, --capacity, --queue-size, --subscriptions and --numa.");
  }
  for (const Workload workload : request.workloads) {
    if (info_of(workload).is_transfer()) continue;
    throw BadRequest(fmt::format("the {} workload needs a new queue.\nLeave out the name.",
                                 info_of(workload).name));
  }
  Case& base = request.base;
  adopt_queue(base);
  request.algorithms = {base.contender};
  request.capacities = {base.capacity};
  request.rooms = {base.queue_size};
  request.sizes = or_else(request.sizes, {std::clamp(base.size, sizeof(Tag), kLine)});
  for (const std::size_t size : request.sizes) {
    if (size <= base.size) continue;
    throw BadRequest(fmt::format(
        "\"{}\" takes messages of up to {} bytes, not {}.\nLower --size, which starts at 8.",
        base.queue, base.size, size));
  }
}

// Why a baseline or a rival sits out the case. Null if it takes part.
const char* excuse(const Contender& contender, const Case& spec) {
  if (contender.only && spec.workload != contender.only) {
    return contender.only == Workload::stream ? "it runs only stream" : "it runs only round-trip";
  }
  if (!info_of(spec.workload).is_transfer()) {
    return "it runs only stream, mixed, round-trip, latency and wake";
  }
  if (spec.workload == Workload::mixed && !contender.any_length) return "it runs no mixed lengths";
  if (spec.subscriptions > 0 && !contender.broadcasts) return "it has no topics";
  if (spec.batch > 1 && !contender.batches) return "it has no batch calls";
  if (spec.zero_copy && !contender.lends) return "it has no zero-copy calls";
  return spec.workload == Workload::wake && !contender.sleeps ? "it never sleeps" : nullptr;
}

bool takes_part(const Contender& contender, const Case& spec) {
  if (contender.is_stack || spec.workload == Workload::stack) {
    return contender.is_stack && spec.workload == Workload::stack;
  }
  return contender.is_shmq || excuse(contender, spec) == nullptr;
}

// One that was asked for by name must not be missing without a word.
void require_entered(const Contender& contender, const std::vector<Entry>& entries) {
  if (std::ranges::count(entries, &contender, &Entry::contender) > 0) return;
  throw BadRequest(fmt::format(
      "{} would sit out every case: {}.\nLeave it out of --against, or change the cases.",
      contender.name, excuse(contender, entries.front().spec)));
}

std::vector<std::string> usual_algorithms(const WorkloadInfo& info, const Request& request) {
  if (info.room > 0 || (info.takes_topic() && !request.subscriptions.empty()) ||
      (info.is_transfer() && request.base.has_sole_end())) {
    return {kSizedAlgorithm};
  }
  std::vector<std::string> usual{"scq", "vyukov"};
  if (info.is_transfer()) usual.emplace_back("spsc");
  const bool sized = request.rooms.empty() ? info.is_transfer() && request.capacities.empty()
                                           : info.takes_sized_queue();
  // The library at hand may be an older one.
  if (sized && find_algorithm(kSizedAlgorithm) != nullptr) {
    usual.insert(usual.begin(), kSizedAlgorithm);
  }
  return usual;
}

// As many slots as fit the room. Where one message travels at a time, more than the usual number
// could only cost cache misses.
std::uint64_t capacity_in_room(const Contender& contender, const Case& spec) {
  const WorkloadInfo& info = info_of(spec.workload);
  const bool one_at_a_time = info.is_transfer() && !info.streams();
  return std::min(std::bit_floor(spec.room / spec.size),
                  one_at_a_time ? Case{}.capacity : contender.most_capacity);
}

}  // namespace

std::vector<Workload> workloads_of(const Request& request) {
  if (!request.workloads.empty()) return request.workloads;
  if (!request.rates.empty()) return {Workload::latency};
  return {Workload::stream, Workload::round_trip};
}

Entry enter(const Contender& contender, Case spec) {
  spec.contender = contender.name;
  if (spec.room > 0) {
    spec.capacity = capacity_in_room(contender, spec);
    spec.queue_size = contender.name == kSizedAlgorithm ? spec.room : 0;
  }
  if (contender.is_shmq) {
    if (spec.has_sole_end() && spec.queue_size == 0) {
      throw BadRequest(fmt::format(
          "only sized queues and topics have sole ends, and this is a queue of slots ({}).\n"
          "Leave out --sole, or {}.",
          spec.contender,
          spec.queue.empty() ? "--algorithm and --capacity" : "name a queue made with --size"));
    }
    const shmq_options options = options_for(spec);
    if (shmq_validate("bench", &options, nullptr) == SHMQ_INVALID) {
      throw BadRequest(shmq_last_error());
    }
  } else {
    spec.queue.clear();
    spec.numa.clear();
    spec.queue_size = 0;
    spec.use_plain_calls();
  }
  return {spec, &contender};
}

std::vector<Entry> plan(const Request& given, const std::vector<Contender>& contenders) {
  if (!given.capacities.empty() && (!given.rooms.empty() || !given.subscriptions.empty())) {
    throw BadRequest("a sized queue or topic has no capacity.\nLeave out --capacity.");
  }
  if (!given.consumers.empty() && !given.subscriptions.empty()) {
    throw BadRequest("each subscription gets one consumer.\nLeave out --consumers.");
  }
  Request request = given;
  request.workloads = workloads_of(given);
  if (!request.base.queue.empty()) fit_to_queue(request);
  const bool placed = request.numa_matrix || !request.base.queue.empty();
  const Contenders others =
      choose(or_else(request.against, {placed ? "none" : "all"}), contenders, false);

  std::vector<Entry> entries;
  for (const Workload workload : request.workloads) {
    const WorkloadInfo& info = info_of(workload);
    Contenders field =
        choose(or_else(request.algorithms, usual_algorithms(info, request)), contenders, true);
    field.insert(field.end(), others.begin(), others.end());
    for (const Contender& contender : contenders) {
      if (contender.is_stack) field.push_back(&contender);
    }
    for (const Case& spec : cases_of(info, request)) {
      require_sensible(spec);
      for (const Contender* contender : field) {
        if (!takes_part(*contender, spec)) continue;
        std::vector<Case> ways{spec};
        if (contender->name == kSizedAlgorithm && request.capacities.empty() &&
            (info.is_transfer() || workload == Workload::memory)) {
          ways.front().queue_size = usual_queue_size(spec);
        }
        if (contender->is_shmq) {
          vary(ways, or_else(request.wait_policies, {SHMQ_WAIT_ADAPTIVE}), &Case::wait_policy);
        }
        for (const Case& way : ways) entries.push_back(enter(*contender, way));
      }
    }
  }
  for (const Contender* other : others) {
    if (std::ranges::count(request.against, other->name) > 0) require_entered(*other, entries);
  }
  return entries;
}

}  // namespace shmq::bench
