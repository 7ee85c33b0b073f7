// What every Linux machine offers: a bare cache line, a pipe, a Unix socket and POSIX mq.
#include <fcntl.h>
#include <fmt/core.h>
#include <mqueue.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <climits>
#include <cstring>

#include "bench/contenders/contenders.hpp"
#include "bench/workloads/transfer.hpp"

namespace shmq::bench {
namespace {

// One word in a cache line of its own, which the other side watches. It holds one message and has
// no way to say "taken", so it serves for round trips only.
struct FloorLink {
  explicit FloorLink(const Case& /*spec*/) {}
  SharedMemory line{kApart};

  struct Sender {
    Sender(const FloorLink& link, const Worker& /*worker*/) : word(*link.line.as<Tag>()) {}
    // Relaxed on both sides: the word is the whole message.
    void send(const std::byte* message) const {
      word.store(Pattern::tag_of(message), std::memory_order_relaxed);
    }
    std::atomic_ref<Tag> word;
  };

  struct Receiver {
    Receiver(const FloorLink& link, const Worker& worker)
        : word(*link.line.as<Tag>()),
          backoff(static_cast<unsigned>(worker.spec().tuning), worker.crowded()) {}
    Bytes receive(std::byte* buffer) {
      Tag tag = 0;
      while ((tag = word.load(std::memory_order_relaxed)) == last) backoff();
      last = tag;
      std::memcpy(buffer, &tag, sizeof tag);
      return {buffer, sizeof tag};
    }
    std::atomic_ref<Tag> word;
    Backoff backoff;
    Tag last = 0;
  };
};

Sample run_floor(Case spec) {
  spec.size = sizeof(Tag);
  return run_transfer<FloorLink>(spec);
}

// One write and one read for each message, unless the kernel splits it.
struct DescriptorLink {
  Descriptor in;
  Descriptor out;

  struct Sender {
    Sender(const DescriptorLink& link, const Worker& worker)
        : out(link.out.get()), size(worker.spec().size) {}
    void send(const std::byte* message) const {
      for (std::size_t at = 0; at < size;) {
        const ssize_t moved = write(out, message + at, size - at);
        if (moved <= 0) fail_system("write a message");
        at += static_cast<std::size_t>(moved);
      }
    }
    int out;
    std::size_t size;
  };

  struct Receiver {
    Receiver(const DescriptorLink& link, const Worker& worker)
        : in(link.in.get()), size(worker.spec().size) {}
    Bytes receive(std::byte* buffer) const {
      for (std::size_t at = 0; at < size;) {
        const ssize_t moved = read(in, buffer + at, size - at);
        if (moved <= 0) fail_system("read a message");
        at += static_cast<std::size_t>(moved);
      }
      return {buffer, size};
    }
    int in;
    std::size_t size;
  };
};

// Room for `capacity` messages, up to what an unprivileged process may ask for by default.
int kernel_buffer(const Case& spec, std::size_t overhead) {
  return static_cast<int>(std::min<std::uint64_t>(spec.capacity * (spec.size + overhead), 1 << 20));
}

struct PipeLink : DescriptorLink {
  explicit PipeLink(const Case& spec) {
    if (spec.size > PIPE_BUF && spec.processes() > 2) {
      throw Unsupported("a shared pipe would mix up messages above 4 KiB");
    }
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0) fail_system("make a pipe");
    in = require_descriptor(ends[0], "open its end");
    out = require_descriptor(ends[1], "open its end");
    const int room = kernel_buffer(spec, 0);
    if (room > fcntl(out.get(), F_GETPIPE_SZ)) fcntl(out.get(), F_SETPIPE_SZ, room);
  }
};

struct SocketLink : DescriptorLink {
  explicit SocketLink(const Case& spec) {
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0) {
      fail_system("make a socket");
    }
    in = require_descriptor(ends[0], "open its end");
    out = require_descriptor(ends[1], "open its end");
    // The kernel charges a socket for its own record of each message too.
    int room = kernel_buffer(spec, 1024);
    socklen_t length = sizeof room;
    setsockopt(out.get(), SOL_SOCKET, SO_SNDBUF, &room, length);
    getsockopt(out.get(), SOL_SOCKET, SO_SNDBUF, &room, &length);
    if (spec.size > static_cast<std::size_t>(room) / 2) {
      throw Unsupported("the message is too large for a socket's buffer");
    }
  }
};

struct MessageQueueLink {
  explicit MessageQueueLink(const Case& spec) {
    const std::string name = "/shmq-" + unique_name();
    mq_attr shape{};
    shape.mq_msgsize = static_cast<long>(spec.size);
    // As deep as fs.mqueue.msg_max and RLIMIT_MSGQUEUE allow: 10, by default, without privilege.
    for (shape.mq_maxmsg = static_cast<long>(spec.capacity); shape.mq_maxmsg > 0;
         shape.mq_maxmsg -= shape.mq_maxmsg > 16 ? shape.mq_maxmsg / 2 : 1) {
      const mqd_t made = mq_open(name.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600, &shape);
      if (made < 0) continue;
      queue = require_descriptor(made, "open a POSIX queue");
      mq_unlink(name.c_str());
      return;
    }
    throw Unsupported(
        fmt::format("mq_open refuses it ({}); see /proc/sys/fs/mqueue", std::strerror(errno)));
  }
  Descriptor queue;

  struct Sender {
    Sender(const MessageQueueLink& link, const Worker& worker)
        : queue(link.queue.get()), size(worker.spec().size) {}
    void send(const std::byte* message) const {
      if (mq_send(queue, reinterpret_cast<const char*>(message), size, 0) != 0) {
        fail_system("send to a POSIX queue");
      }
    }
    Bytes receive(std::byte* buffer) const {
      const ssize_t got = mq_receive(queue, reinterpret_cast<char*>(buffer), size, nullptr);
      if (got < 0) fail_system("receive from a POSIX queue");
      return {buffer, static_cast<std::size_t>(got)};
    }
    mqd_t queue;
    std::size_t size;
  };
  using Receiver = Sender;
};

}  // namespace

std::vector<Contender> baseline_contenders() {
  return {{.name = "floor",
           .run = run_floor,
           .tunings = {"no pause", "1 pause"},
           .only = Workload::round_trip},
          copy_limit_contender(),
          {.name = "pipe", .run = run_transfer<PipeLink>},
          {.name = "unix-socket", .run = run_transfer<SocketLink>},
          {.name = "posix-mq", .run = run_transfer<MessageQueueLink>},
          boost_contender()};
}

std::vector<Contender> built_in_contenders() {
  std::vector<Contender> all = algorithm_contenders();
  for (const auto& more : {baseline_contenders(), stack_contenders()}) {
    all.insert(all.end(), more.begin(), more.end());
  }
  return all;
}

}  // namespace shmq::bench
