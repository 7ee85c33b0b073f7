// What a stopped or killed peer costs the others.
#include <fmt/core.h>
#include <signal.h>  // NOLINT(modernize-deprecated-headers): for kill
#include <sys/mman.h>
#include <unistd.h>

#include "bench/harness/crew.hpp"
#include "bench/workloads/experiments.hpp"
#include "bench/workloads/mixer.hpp"

namespace shmq::bench {
namespace {

using namespace std::chrono_literals;
using std::chrono::microseconds;

// Nobody else is running then, so a call that takes this long is waiting for the stopped peer.
constexpr std::int64_t kStalledAfter = kSecond / 200;

void stop_process(pid_t process) {
  kill(process, SIGSTOP);
  const std::string status = fmt::format("/proc/{}/status", process);
  while (!read_line(status, "State:\t").starts_with('T')) nap(20us);
}

// Stops the other worker again and again, and each time tries to take the ring round twice.
void interrupt(Mixer& mixer, Worker& worker) {
  Pass& pass = worker.pass();
  const auto victim = static_cast<pid_t>(pass.mailbox);
  Dice dice(static_cast<std::uint64_t>(now()));
  for (std::uint64_t stops = 0; stops < worker.pass_operations(); worker.report(++stops)) {
    // Else it could be stopped again before it has moved.
    for (const std::int64_t before = pass.totals[1]; pass.totals[1] == before;) nap(20us);
    nap(microseconds(dice.roll(100)));
    stop_process(victim);
    bool sent = true;
    bool received = true;
    for (std::uint64_t left = 2 * worker.spec().capacity; left > 0 && sent && received; --left) {
      sent = mixer.send(kStalledAfter);
      received = !sent || mixer.receive(kStalledAfter) != 0;
    }
    kill(victim, SIGCONT);
    if (!sent || !received) ++pass.totals[0];
    if (!received) mixer.receive();
  }
  ++pass.producers_done;
}

void keep_busy(Mixer& mixer, Pass& pass) {
  for (; pass.producers_done == 0; ++pass.totals[1]) {
    for (int left = 64; left > 0; --left) {
      mixer.send();
      mixer.receive();
    }
  }
}

void take_memory(std::size_t bytes) {
  if (bytes > 0 && mmap(nullptr, bytes, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0) == MAP_FAILED) {
    fail_system("take the memory");
  }
}

// A process that acquires a message and, `delay` later, notes the time and is killed holding it.
class Victim {
 public:
  // Returns once it has the message.
  Victim(const Queue& queue, const Worker& worker, microseconds delay) {
    Pass& pass = worker.pass();
    pass.mailbox = 0;
    process_ = fork_dependent(SIGKILL);
    if (process_ == 0) hold_and_die(queue, worker, delay);
    while (pass.mailbox == 0) nap(50us);
    if (pass.mailbox == kFailed) {
      throw Failure(
          worker.spec().resident > 0
              ? "the peer to be killed could not take its memory or its message.\nLower --resident."
              : "the peer to be killed could not take a message");
    }
  }
  Victim(const Victim&) = delete;
  Victim& operator=(const Victim&) = delete;
  ~Victim() { reap(process_); }

 private:
  static constexpr std::int64_t kFailed = -1;

  static void hold_and_die(const Queue& queue, const Worker& worker, microseconds delay) {
    Pass& pass = worker.pass();
    try {
      take_memory(worker.spec().resident);
      shmq_message message;
      require(shmq_acquire(queue.open().release(), &message, SHMQ_FOREVER));
      pass.mailbox = now();
      nap(delay);
      pass.mailbox = now();
    } catch (const std::exception&) {
      pass.mailbox = kFailed;
    }
    raise(SIGKILL);
  }

  pid_t process_;
};

void time_redeliveries(const Queue& queue, Peer& peer, Worker& worker) {
  Dice dice(static_cast<std::uint64_t>(now()));
  for (std::uint64_t kills = 0; kills < worker.pass_operations(); worker.report(++kills)) {
    const Tag tag = make_tag(0, kills);
    peer.send(tag);
    // At any phase of the survivor's checks for the dead.
    const Victim victim(queue, worker, 1ms + microseconds(dice.roll(100'000)));
    shmq_message message;
    require(shmq_acquire(peer.handle(), &message, SHMQ_FOREVER));
    worker.pass().times[0].add(now() - worker.pass().mailbox);
    if (Pattern(worker.spec()).read(bytes_of(message)) != tag || message.deliveries != 2) {
      reject(tag, "did not come back as a second delivery");
    }
    require(shmq_ack(peer.handle(), &message));
  }
}

void time_recoveries(const Queue& queue, Worker& worker) {
  Peer peer(queue, worker.spec());
  const std::uint64_t capacity = shmq_capacity(peer.handle());
  for (std::uint64_t number = 0; number < capacity; ++number) peer.send(make_tag(0, number));
  for (std::uint64_t kills = 0; kills < worker.pass_operations(); worker.report(++kills)) {
    const std::uint64_t before = stats_of(peer.handle()).recoveries;
    {
      const Victim victim(queue, worker, 0us);
    }
    require(shmq_recover(peer.handle()));
    const shmq_queue_stats stats = stats_of(peer.handle());
    if (stats.recoveries == before) throw Failure("a peer was killed, but there was no recovery");
    worker.pass().times[0].add(static_cast<std::int64_t>(stats.last_recovery_ns));
  }
  Checklist checklist({capacity});
  while (const Tag tag = peer.receive(0)) checklist.tick(tag);
  checklist.require_complete();
}

Sample median_and_max(const Metric& median, const Outcome& outcome) {
  return {{&median, outcome.times[0].percentile(0.5)}, {&metric::kMax, outcome.times[0].max()}};
}

}  // namespace

Sample run_stall(const Case& spec) {
  if (spec.capacity < 2) throw Unsupported("the stopped peer could hold the only slot");
  const Queue queue(spec);
  const Outcome outcome = run_crew(spec, [&](Worker& worker) {
    Peer peer(queue, spec);
    while (worker.next_pass()) {
      Mixer mixer(peer, worker);
      if (worker.index() == 1) worker.pass().mailbox = getpid();
      worker.meet();
      worker.index() == 0 ? interrupt(mixer, worker) : keep_busy(mixer, worker.pass());
      mixer.finish();
    }
  });
  return {{&metric::kStalled, outcome.totals[0] / outcome.done}, {&metric::kStops, outcome.done}};
}

Sample run_redelivery(const Case& spec) {
  const Queue queue(spec);
  const auto survive = [&](Worker& worker) {
    Peer peer(queue, spec);
    while (worker.next_pass()) time_redeliveries(queue, peer, worker);
  };
  return median_and_max(metric::kRedelivery, run_crew(spec, survive));
}

Sample run_recovery(const Case& spec) {
  const Queue queue(spec);
  const auto survive = [&](Worker& worker) {
    while (worker.next_pass()) time_recoveries(queue, worker);
  };
  return median_and_max(metric::kPause, run_crew(spec, survive));
}

}  // namespace shmq::bench
