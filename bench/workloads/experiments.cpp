// The experiments of the papers behind the algorithms, with processes in place of threads.
#include "bench/workloads/experiments.hpp"

#include <memory>

#include "bench/harness/crew.hpp"
#include "bench/workloads/mixer.hpp"

namespace shmq::bench {
namespace {

void mix(Mixer& mixer, Worker& worker) {
  const Workload workload = worker.spec().workload;
  const std::uint64_t share = worker.share_of(worker.index());
  Dice dice(worker.index());
  std::uint64_t done = 0;
  while (done < share) {
    if (workload == Workload::pairs) {
      mixer.send();
      mixer.receive();
      ++done;
    } else if (workload == Workload::empty ||
               dice.roll(workload == Workload::random ? 2 : 4) == 0) {
      mixer.receive(0);
    } else {
      mixer.send(0);
    }
    worker.report(++done);
  }
  while (workload == Workload::endurance && mixer.receive(0) != 0) worker.report(++done);
}

void check_relayed(const Worker& worker, Peer& in, Peer& out) {
  std::vector<std::uint64_t> shares(worker.spec().workers);
  for (unsigned index = 0; index < shares.size(); ++index) shares[index] = worker.share_of(index);
  Checklist checklist(shares);
  while (const Tag tag = out.receive(0)) checklist.tick(tag);
  checklist.require_complete();
  if (const Tag tag = in.receive(0)) reject(tag, "arrived twice");
}

// The indices of Pass::times.
enum Timing : std::uint8_t { kEnqueue, kDequeue, kItemWait };

// Only calls that succeed are timed. When each message left and arrived is noted privately and
// compared afterwards, so that the notes add no traffic between cores.
class TimedPass {
 public:
  TimedPass(Peer& peer, Worker& worker, std::int64_t* departures)
      : mixer_(peer, worker), worker_(worker), departures_(departures) {}

  void produce() {
    std::vector<std::int64_t> starts(worker_.share_of(worker_.index()));
    Tag tag = mixer_.next_tag();
    worker_.meet();
    for (std::int64_t& start : starts) {
      for (start = now(); !mixer_.send(0); start = now()) backoff_();
      times_->add(now() - start);
    }
    mixer_.finish();
    for (const std::int64_t start : starts) departure(tag++) = start;
    times_->move_into(worker_.pass().times[kEnqueue]);
    worker_.meet();
  }

  void consume() {
    std::vector<std::pair<Tag, std::int64_t>> arrivals(worker_.pass_operations());
    arrivals.clear();  // its pages stay
    worker_.meet();
    for (;;) {
      const std::int64_t start = now();
      if (const Tag tag = mixer_.receive(0)) {
        times_->add(arrivals.emplace_back(tag, now()).second - start);
        worker_.report(arrivals.size());
      } else if (total_done(worker_.records()) >= worker_.pass_operations()) {
        break;
      } else {
        backoff_();
      }
    }
    mixer_.finish();
    times_->move_into(worker_.pass().times[kDequeue]);
    worker_.meet();
    for (const auto& [tag, time] : arrivals) times_->add(time - departure(tag));
    times_->move_into(worker_.pass().times[kItemWait]);
  }

 private:
  std::int64_t& departure(Tag tag) {
    const std::uint64_t place = number_of(tag) * worker_.spec().producers + producer_of(tag);
    if (place >= worker_.pass_operations()) reject(tag, "was never sent");
    return departures_[place];
  }

  Mixer mixer_;
  Worker& worker_;
  std::int64_t* departures_;
  Backoff backoff_{1, worker_.crowded()};
  std::unique_ptr<Histogram> times_ = std::make_unique<Histogram>();
};

}  // namespace

Sample run_mix(const Case& spec) {
  const Queue queue(spec);
  const Outcome outcome = run_crew(spec, [&](Worker& worker) {
    Peer peer(queue, spec);
    while (worker.next_pass()) {
      Mixer mixer(peer, worker);
      for (std::uint64_t left = spec.depth; left > 0; --left) mixer.send();
      worker.start_clock();
      mix(mixer, worker);
      mixer.finish();
    }
  });
  return outcome.with_costs({{&metric::kOperationRate, outcome.rate()}}, metric::kCpuPerOperation);
}

Sample run_relay(const Case& spec) {
  if (spec.capacity < spec.operations)
    throw Unsupported("it must hold every message; raise --capacity or lower --operations");
  const Queue in_queue(spec);
  const Queue out_queue(spec);
  const Outcome outcome = run_crew(spec, [&](Worker& worker) {
    Peer in(in_queue, spec);
    Peer out(out_queue, spec);
    while (worker.next_pass()) {
      const std::uint64_t share = worker.share_of(worker.index());
      for (std::uint64_t done = 0; done < share; ++done) in.send(make_tag(worker.index(), done));
      for (std::uint64_t done = 0; done < share; worker.report(++done)) out.send(in.receive());
      worker.stop_clock();
      worker.meet();
      if (worker.index() == 0) check_relayed(worker, in, out);
    }
  });
  return outcome.with_costs({{&metric::kMessageRate, outcome.rate()}}, metric::kCpuPerMessage);
}

Sample run_operation_latency(const Case& spec) {
  const Queue queue(spec);
  const SharedMemory departures(spec.operations * sizeof(std::int64_t));
  const Outcome outcome = run_crew(spec, [&](Worker& worker) {
    Peer peer(queue, spec);
    while (worker.next_pass()) {
      TimedPass pass(peer, worker, departures.as<std::int64_t>());
      worker.is_producer() ? pass.produce() : pass.consume();
    }
  });
  return {{&metric::kEnqueueP50, outcome.times[kEnqueue].percentile(0.5)},
          {&metric::kEnqueueP99, outcome.times[kEnqueue].percentile(0.99)},
          {&metric::kDequeueP50, outcome.times[kDequeue].percentile(0.5)},
          {&metric::kDequeueP99, outcome.times[kDequeue].percentile(0.99)},
          {&metric::kItemWaitP50, outcome.times[kItemWait].percentile(0.5)},
          {&metric::kItemWaitP99, outcome.times[kItemWait].percentile(0.99)}};
}

}  // namespace shmq::bench
