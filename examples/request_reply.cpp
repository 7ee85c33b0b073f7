// Request and reply. All clients share one queue of requests, and each has a temporary one for
// replies. Any number of servers may run: if one dies with a request in hand, another answers it.
#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <iostream>
#include <map>
#include <random>
#include <shmq/shmq.hpp>

namespace {

using namespace std::chrono_literals;

struct Request {
  std::uint64_t client;
  std::uint32_t number;
};

struct Reply {
  std::uint32_t number;
  std::uint64_t square;
};

auto open_requests() {
  return shmq::TypedQueue<Request>::open_or_create("squares", {.size = 1 << 20});
}

std::string replies_of(std::uint64_t client) { return "squares-" + std::to_string(client); }

// To open a queue costs far more than to send, so the server keeps its clients' queues open. But a
// temporary queue goes with its last handle, and the server's counts. So it keeps only so many, and
// only while they are in use.
class ReplyQueues {
 public:
  static constexpr auto kLongestIdle = 1s;

  shmq::TypedQueue<Reply>& of(std::uint64_t client) {
    auto found = open_.find(client);
    if (found == open_.end()) {
      auto queue = shmq::TypedQueue<Reply>::open(replies_of(client));
      if (open_.size() == kMostOpen) close_least_recent();
      found = open_.emplace(client, Entry{std::move(queue), {}}).first;
    }
    found->second.last_use = Clock::now();
    return found->second.queue;
  }

  void close_idle() {
    const auto limit = Clock::now() - kLongestIdle;
    std::erase_if(open_, [&](const auto& each) { return each.second.last_use < limit; });
  }

 private:
  using Clock = std::chrono::steady_clock;
  struct Entry {
    shmq::TypedQueue<Reply> queue;
    Clock::time_point last_use;
  };
  static constexpr std::size_t kMostOpen = 32;

  void close_least_recent() {
    open_.erase(
        std::ranges::min_element(open_, {}, [](const auto& each) { return each.second.last_use; }));
  }

  std::map<std::uint64_t, Entry> open_;
};

void answer(Request request, ReplyQueues& replies) try {
  const Reply reply{request.number, std::uint64_t{request.number} * request.number};
  // Never wait for a client: one that has stopped reading would hold up the rest.
  if (replies.of(request.client).try_send(reply) != shmq::Status::ok) {
    std::cerr << "request_reply: dropped a reply, because its client is not reading\n";
  }
} catch (const shmq::Error& error) {
  std::cerr << "request_reply: dropped a reply: " << error.what() << '\n';
}

// Runs until `qtool shutdown squares`.
void serve() {
  auto requests = open_requests();
  for (ReplyQueues replies;; replies.close_idle()) {
    auto request = requests.receive(ReplyQueues::kLongestIdle / 4);
    if (request.status() == shmq::Status::shutdown) return;
    if (request) answer(request->value(), replies);
  }
}

class Client {
 public:
  std::uint64_t square(std::uint32_t number) {
    if (requests_.send({id_, number}, kTimeout) == shmq::Status::ok) {
      // A server that dies between its reply and its ack causes a second reply. Skip those.
      while (auto reply = replies_.receive(kTimeout)) {
        if (reply->value().number == number) return reply->value().square;
      }
    }
    throw std::runtime_error("no server answered. Start one with: request_reply serve");
  }

 private:
  static constexpr auto kTimeout = 20s;

  // The process id alone may be reused, or be the same in another container.
  std::uint64_t id_ =
      (std::uint64_t{std::random_device()()} << 32) | static_cast<unsigned>(getpid());
  shmq::TypedQueue<Request> requests_ = open_requests();
  shmq::TypedQueue<Reply> replies_ =
      shmq::TypedQueue<Reply>::create(replies_of(id_), {.size = 64 << 10, .temporary = true});
};

std::uint32_t to_number(std::string_view word) {
  std::uint32_t number = 0;
  const auto [end, error] = std::from_chars(word.begin(), word.end(), number);
  if (error == std::errc() && end == word.end()) return number;
  throw std::runtime_error("each NUMBER must be a whole number from 0 to 4294967295");
}

}  // namespace

int main(int argc, char** argv) try {
  const std::string_view role = argc > 1 ? argv[1] : "";
  if (role == "serve" && argc == 2) {
    serve();
  } else if (role == "ask" && argc > 2) {
    Client client;
    for (int i = 2; i < argc; ++i) std::cout << client.square(to_number(argv[i])) << '\n';
  } else {
    std::cerr << "Usage: request_reply serve & request_reply ask NUMBER...\n";
    return 2;
  }
} catch (const std::exception& error) {
  std::cerr << "request_reply: " << error.what() << '\n';
  return 1;
}
