// boost::interprocess::message_queue as a contender.
#include <sys/statvfs.h>

#include <boost/interprocess/ipc/message_queue.hpp>

#include "bench/contenders/contenders.hpp"
#include "bench/workloads/mixed.hpp"

namespace shmq::bench {
namespace {

namespace ipc = boost::interprocess;

struct BoostLink {
  explicit BoostLink(const Case& spec) {
    // Boost does not reserve its pages, so a queue that does not fit would end in SIGBUS.
    struct statvfs space{};
    if (statvfs("/dev/shm", &space) != 0 ||
        spec.capacity * (spec.size + kLine) > space.f_bavail * space.f_frsize / 2) {
      throw Unsupported("/dev/shm has too little room for it");
    }
    const std::string name = "boost-" + unique_name();
    queue = std::make_unique<ipc::message_queue>(ipc::create_only, name.c_str(), spec.capacity,
                                                 spec.size, ipc::permissions(0600));
    ipc::message_queue::remove(name.c_str());
  }
  std::unique_ptr<ipc::message_queue> queue;

  struct Sender {
    Sender(const BoostLink& link, const Worker& worker)
        : queue(*link.queue), size(worker.spec().size) {}
    void send(const std::byte* message) { queue.send(message, size, 0); }
    void send(const std::byte* message, std::size_t length) { queue.send(message, length, 0); }
    Bytes receive(std::byte* buffer) {
      std::size_t got = 0;
      unsigned priority = 0;
      queue.receive(buffer, size, got, priority);
      return {buffer, got};
    }
    ipc::message_queue& queue;
    std::size_t size;
  };
  using Receiver = Sender;
};

}  // namespace

Contender boost_contender() {
  return {.name = "boost", .run = run_any_length<BoostLink>, .any_length = true};
}

}  // namespace shmq::bench
