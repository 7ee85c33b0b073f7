#include "queues/recovery/membership.hpp"

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <exception>
#include <string>

#include "queues/segment/cpu_contention.hpp"
#include "shm/failure.hpp"

namespace shmq::queues {
namespace {

// How long opening and closing wait for a stopped peer, when they need a rebuild.
constexpr shm::Nanos kRestTimeout = 200 * shm::kMillisecond;

// Relaxed: for reports only.
void introduce(PeerRecord& self) {
  std::array<std::uint64_t, 2> command{};
  const char* name = program_invocation_short_name;
  std::memcpy(command.data(), name, strnlen(name, sizeof(command) - 1));
  for (std::size_t i = 0; i < command.size(); ++i) self.command[i].store(command[i], relaxed);
  self.pid.store(getpid(), relaxed);
  self.sent_at_attach.store(self.sent.load(relaxed), relaxed);
  self.acked_at_attach.store(self.acked.load(relaxed), relaxed);
  record_own_cpus(self);
}

}  // namespace

Membership::Membership(MappedQueue& queue, Recoverer& recoverer)
    : queue_(queue), recoverer_(recoverer) {
  recoverer_.take_lasting_lease();
  queue_.require_fences();
  recoverer_.patrol();
  if (!claim_record()) {
    recoverer_.recover(kRestTimeout);
    if (!claim_record()) {
      shm::fail(SHMQ_TOO_MANY_PEERS,
                "all " + std::to_string(queue_.peers().size()) +
                    " of its peer records are in use. Close a handle (`qtool inspect` lists them), "
                    "or create it with a higher --max-peers.");
    }
  }
  PeerRecord& self = record();
  // Only damage, or a death between two of a keeper's stores, leaves anything to clear.
  self.section.store(self.section.load() & ~(PeerRecord::kOneCall - 1));
  self.loans.store(0);
  self.held.store(0);
  self.keeping.store(0);
  self.watches_sections.store(recoverer_.lease());
  introduce(self);
  recoverer_.set_record(&self);
}

Membership::~Membership() {
  if (process_.inherited()) return;
  try {
    if (recoverer_.has_stakes(index_)) {
      // As after a death, so that the messages go back to the front, in order.
      recoverer_.recover_without_us(kRestTimeout);
    } else {
      record().lease.replace(recoverer_.lease(), 0);
    }
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): our lease is about to go,
  }  // so the next patrol does the same.
  recoverer_.set_record(nullptr);
}

bool Membership::claim_record() {
  const auto peers = queue_.peers();
  for (index_ = 0; index_ < peers.size(); ++index_) {
    if (peers[index_].lease.load() == 0 && peers[index_].lease.replace(0, recoverer_.lease())) {
      return true;
    }
  }
  return false;
}

bool Membership::take_role(Side side) {
  if (!queue_.algorithm().has_role(side)) return true;
  auto& role = queue_.control().roles[side];
  const auto peers = queue_.peers();
  for (;;) {
    const shm::LeaseId holder = role.load();
    if (holder == recoverer_.lease()) return true;
    // A role lapses with its holder's record.
    const auto record = std::find_if(peers.begin(), peers.end(), [&](const PeerRecord& peer) {
      return holder != 0 && peer.lease.load() == holder;
    });
    if (record == peers.end()) {
      role.replace(holder, recoverer_.lease());
    } else if (recoverer_.is_alive(holder)) {
      shm::fail(SHMQ_ROLE_TAKEN, std::string("the algorithm ") + queue_.algorithm().info.name +
                                     " allows one " + (side == kSend ? "sender" : "receiver") +
                                     ", and a handle of process " +
                                     std::to_string(record->pid.load(relaxed)) +
                                     " is it. Close that handle, or use scq or vyukov.");
    } else if (!recoverer_.recover(0)) {
      return false;
    }
  }
}

// The count goes up first and down last, so a death can only leave it too high.
void Membership::start_listening(Side side) {
  const std::scoped_lock lock(listening_);
  if (listeners_[side]++ != 0) return;
  queue_.control().wake_words[side].join();
  record().listening[side].store(recoverer_.lease(),
                                 release);  // pairs with Recoverer::free_record()
}

void Membership::stop_listening(Side side) {
  const std::scoped_lock lock(listening_);
  if (--listeners_[side] != 0) return;
  record().listening[side].store(0, relaxed);  // leave() releases it
  queue_.control().wake_words[side].leave();
}

}  // namespace shmq::queues
