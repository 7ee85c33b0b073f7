// Creating, opening, listing and removing queues.
#include <algorithm>
#include <memory>
#include <shmq/error.hpp>

#include "queues/api/handle.hpp"
#include "queues/segment/options.hpp"
#include "shm/failure.hpp"

namespace shmq::api {
namespace {

using queues::Geometry;
using Missing = shmq_queue::Missing;

shmq_options or_defaults(const shmq_options* given) {
  shmq_options options;
  shmq_options_init(&options);
  if (given != nullptr) options = *given;
  if (options.access != SHMQ_ACCESS_PEER && options.access != SHMQ_ACCESS_MAINTAIN &&
      options.access != SHMQ_ACCESS_READ) {
    shm::fail(SHMQ_INVALID, "options.access is not valid. Start from shmq_options_init().");
  }
  // Ignoring an option of a later release would quietly give the caller something else.
  constexpr std::size_t kKnownBytes =
      offsetof(shmq_options, format_version) + sizeof(uint32_t) - offsetof(shmq_options, reserved);
  if (std::ranges::any_of(std::as_bytes(std::span(options.reserved)).subspan(kKnownBytes),
                          [](std::byte byte) { return byte != std::byte{0}; })) {
    shm::fail(SHMQ_UNSUPPORTED, "an option is set that shmq " SHMQ_VERSION
                                " does not have. Start from shmq_options_init(), or upgrade shmq.");
  }
  return options;
}

// The options of a new queue, checked.
struct Order {
  // Without a name, it is anonymous.
  Order(std::optional<const char*> name, const shmq_options* given)
      : options(or_defaults(given)),
        location(name ? shm::Location::of(options.directory, *name) : shm::Location{}),
        geometry(Geometry::from_options(options)),
        ownership(shm::Ownership::parse(options.mode, options.owner, options.group)),
        placement(shm::Placement::parse(options.numa)) {}

  void remove_abandoned() const {
    if (!location.name.empty()) queues::MappedQueue::remove_abandoned(location.directory);
  }

  // The creator attaches before the queue has a name, so nobody can take its peer record.
  [[nodiscard]] std::unique_ptr<shmq_queue> create() const {
    remove_abandoned();
    auto queue =
        std::make_unique<shmq_queue>(options, Missing::make, location, geometry, placement);
    queue->mapped.segment().publish(ownership);
    return queue;
  }

  [[nodiscard]] std::unique_ptr<shmq_queue> open() const {
    return std::make_unique<shmq_queue>(options, Missing::make, location, options, &geometry);
  }

  [[nodiscard]] std::unique_ptr<shmq_queue> open_or_create() const {
    // Others may create and remove it between our steps. And rivals that are creating it at this
    // moment may have all the room, until one of them wins.
    constexpr int kRounds = 20;
    // Whoever asks for a temporary queue does not want what a dead process has left in one.
    if (options.temporary) remove_abandoned();
    for (int round = 1;; ++round) {
      try {
        return open();
      } catch (const Error& error) {
        if (error.status() != SHMQ_NOT_FOUND) throw;
      }
      try {
        return create();
      } catch (const Error& error) {
        const bool is_crowded_out = error.status() == SHMQ_NO_SPACE && round < kRounds / 4;
        if (round == kRounds || (error.status() != SHMQ_EXISTS && !is_crowded_out)) throw;
        if (is_crowded_out) shm::sleep_for(round * 5 * shm::kMillisecond);
      }
    }
  }

  shmq_options options;
  shm::Location location;
  Geometry geometry;
  shm::Ownership ownership;
  shm::Placement placement;
};

using Maker = std::unique_ptr<shmq_queue> (Order::*)() const;

shmq_status make(const char* action, Maker maker, const char* name, const shmq_options* options,
                 shmq_queue** queue) {
  if (queue != nullptr) *queue = nullptr;
  return guarded(action, name, [&] {
    Order order(name, options);
    if (queue == nullptr && order.options.temporary) {
      shm::fail(SHMQ_INVALID,
                "a temporary queue goes with its last handle, and `queue` is NULL. Keep a handle.");
    }
    if (queue == nullptr) {
      order.options.access =
          order.options.subscription != nullptr ? SHMQ_ACCESS_MAINTAIN : SHMQ_ACCESS_READ;
    }
    auto made = (order.*maker)();
    if (queue != nullptr) *queue = made.release();
  });
}

}  // namespace
}  // namespace shmq::api

using namespace shmq;
using namespace shmq::api;

void shmq_options_init(shmq_options* options) {
  if (options == nullptr) return;
  *options = {};
  options->algorithm = queues::kDefaultAlgorithm;
  options->capacity = queues::kDefaultCapacity;
  options->max_message = queues::kDefaultMaxMessage;
  options->mode = 0600;
}

shmq_status shmq_create(const char* name, const shmq_options* options, shmq_queue** queue) {
  return make("create", &Order::create, name, options, queue);
}

shmq_status shmq_open_or_create(const char* name, const shmq_options* options, shmq_queue** queue) {
  return make("open or create", &Order::open_or_create, name, options, queue);
}

shmq_status shmq_validate(const char* name, const shmq_options* options, uint64_t* bytes) {
  return guarded("create", name, [&] {
    const Order order(name, options);
    if (bytes != nullptr) *bytes = order.geometry.bytes;
  });
}

shmq_status shmq_open_with(const char* name, const shmq_options* options, shmq_queue** queue) {
  return guarded("open", name, [&] {
    required(queue, "queue") = nullptr;
    const shmq_options chosen = or_defaults(options);
    *queue =
        new shmq_queue(chosen, Missing::refuse, shm::Location::of(chosen.directory, name), chosen);
  });
}

shmq_status shmq_create_anonymous(const shmq_options* options, shmq_queue** queue) {
  return guarded("create an anonymous queue", nullptr, [&] {
    required(queue, "queue") = nullptr;
    *queue = Order(std::nullopt, options).create().release();
  });
}

shmq_status shmq_share(shmq_queue* queue, int* descriptor) {
  return guarded("share", name_of(queue), [&] {
    required(descriptor, "descriptor") = -1;
    *descriptor = required(queue, "queue").mapped.segment().share().release();
  });
}

shmq_status shmq_open_shared(int descriptor, const shmq_options* options, shmq_queue** queue) {
  return guarded("open a queue by its descriptor", nullptr, [&] {
    required(queue, "queue") = nullptr;
    const shmq_options chosen = or_defaults(options);
    *queue = new shmq_queue(chosen, Missing::refuse, descriptor, chosen);
  });
}

shmq_status shmq_reopen(shmq_queue* queue, shmq_queue** another) {
  return guarded("reopen", name_of(queue), [&] {
    required(another, "another") = nullptr;
    shmq_options chosen = required(queue, "queue").options;
    chosen.sole_sender = chosen.sole_receiver = false;
    if (const queues::Peer* peer = queue->peer()) chosen.wait_policy = peer->wait_policy();
    *another = new shmq_queue(chosen, Missing::refuse, queue->mapped, chosen);
  });
}

shmq_status shmq_open_in(const char* directory, const char* name, shmq_queue** queue) {
  shmq_options options;
  shmq_options_init(&options);
  options.directory = directory;
  return shmq_open_with(name, &options, queue);
}

shmq_status shmq_open(const char* name, shmq_queue** queue) {
  return shmq_open_with(name, nullptr, queue);
}

void shmq_close(shmq_queue* queue) {
  const shm::NoCancel no_cancel;
  delete queue;
}

shmq_status shmq_remove_in(const char* directory, const char* name) {
  return guarded("remove", name,
                 [&] { queues::MappedQueue::remove(shm::Location::of(directory, name)); });
}

shmq_status shmq_remove(const char* name) { return shmq_remove_in(nullptr, name); }

shmq_status shmq_list(const char* directory, void (*visit)(const char*, void*), void* context) {
  std::vector<std::string> names;
  const shmq_status status = guarded("list the queues", nullptr, [&] {
    required(visit, "visit");
    queues::MappedQueue::remove_abandoned(shm::queue_folder(directory));
    names = shm::list_names(directory);
  });
  for (const std::string& name : names) visit(name.c_str(), context);
  return status;
}

const shmq_algorithm_info* shmq_algorithm(size_t index) {
  const auto all = queues::algorithms();
  return index < all.size() ? &all[index].info : nullptr;
}
