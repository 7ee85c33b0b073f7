#include "queues/api/handle.hpp"

#include "queues/api/topics.hpp"
#include "queues/segment/reports.hpp"
#include "shm/failure.hpp"

namespace {

void require_sole_ends_fit(const shmq::queues::Header& header, const shmq_options& options) {
  using shmq::shm::fail;
  if (!options.sole_sender && !options.sole_receiver) return;
  if (options.access != SHMQ_ACCESS_PEER) {
    fail(SHMQ_INVALID,
         "only a peer can have a sole end. Use SHMQ_ACCESS_PEER, and keep the handle.");
  }
  if (header.size == 0) {
    fail(SHMQ_UNSUPPORTED,
         "only a sized queue or topic has sole ends. Create it with a size (--size), or leave the "
         "option (--sole) out.");
  }
  if (header.version <= shmq::queues::kLogFormat) {
    fail(SHMQ_UNSUPPORTED,
         "it has format 2, and sole ends need format 3. Leave the option (--sole) out, or create "
         "the queue again without format_version (--format-version, SHMQ_FORMAT_VERSION).");
  }
}

}  // namespace

void shmq_queue::attach(const shmq_options& chosen, Missing missing) {
  using namespace shmq;
  numa = shm::Placement{mapped.geometry().header.numa}.text();
  shmq_options_init(&options);
  options.allow_untrusted = chosen.allow_untrusted;
  options.wait_policy = chosen.wait_policy;
  options.access = chosen.access;
  options.type_size = chosen.type_size;
  options.type_alignment = chosen.type_alignment;
  options.lossy = chosen.lossy;
  options.keep_signal_mask = chosen.keep_signal_mask;
  options.sole_sender = chosen.sole_sender;
  options.sole_receiver = chosen.sole_receiver;
  require_sole_ends_fit(mapped.geometry().header, chosen);

  if (chosen.access != SHMQ_ACCESS_READ) recoverer.emplace(mapped);
  if (chosen.lossy) api::require_topic(*this);
  const auto find_named = [&] {
    named = missing == Missing::make
                ? api::find_or_make_subscription(*this, chosen.subscription, chosen.lossy)
                : api::find_subscription(*this, chosen.subscription);
    subscription_name = chosen.subscription;
    options.subscription = subscription_name.c_str();
  };
  const bool is_peer = chosen.access == SHMQ_ACCESS_PEER;
  // Senders would wait for a subscription that a failed open had left, so one is made last.
  const bool makes_subscription = is_peer && missing == Missing::make &&
                                  chosen.subscription != nullptr &&
                                  !api::has_subscription(*this, chosen.subscription);
  if (chosen.subscription != nullptr && !makes_subscription) find_named();
  if (!is_peer) return;
  if (mapped.log() == nullptr) {
    slot_peer.emplace(mapped, *recoverer, chosen);
    return;
  }
  log_peer.emplace(mapped, *recoverer, chosen, named);
  if (!log_peer->take_sole_ends(api::kRestTimeout)) api::fail_busy(*this);
  if (!makes_subscription) return;
  find_named();
  log_peer->join_subscription(*named);
  if (!log_peer->take_sole_ends(api::kRestTimeout)) api::fail_busy(*this);
}

namespace shmq::api {

const char* name_of(const shmq_queue* queue) {
  if (queue == nullptr) return nullptr;
  const std::string& name = queue->mapped.segment().location().name;
  return name.empty() ? "(anonymous)" : name.c_str();
}

void fail_busy(shmq_queue& queue) {
  std::string who = "a peer";
  for (const shmq_peer_stats& peer : queues::read_peers(queue.mapped)) {
    if (peer.alive && peer.holding_up && (peer.in_call || who == "a peer")) {
      who = "process " + std::to_string(peer.pid);
    }
  }
  shm::fail(SHMQ_BUSY, who + " is stopped inside a call. Resume it (kill -CONT) or end it.");
}

}  // namespace shmq::api
