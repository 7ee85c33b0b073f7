// Request and reply. All clients share one queue of requests, and each has its own for replies.
// Any number of servers may run: if one dies with a request in hand, another answers it.
#include <unistd.h>

#include <charconv>
#include <iostream>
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

auto open_requests() { return shmq::TypedQueue<Request>::open_or_create("squares"); }

std::string replies_of(std::uint64_t client) { return "squares-" + std::to_string(client); }

// Runs until `qtool shutdown squares`. A busy server would keep its clients' queues open.
void serve() {
  auto requests = open_requests();
  while (auto message = requests.receive()) {
    const auto [client, number] = message->value();
    try {
      // Never wait for a client: one that has stopped reading would hold up the rest.
      auto replies = shmq::TypedQueue<Reply>::open(replies_of(client));
      if (replies.try_send({number, std::uint64_t{number} * number}) != shmq::Status::ok) {
        std::cerr << "request_reply: dropped a reply, because its client is not reading\n";
      }
    } catch (const shmq::Error& error) {
      std::cerr << "request_reply: dropped a reply: " << error.what() << '\n';
    }
  }
}

class Client {
 public:
  Client() : replies_(shmq::TypedQueue<Reply>::create(replies_of(id_), {.capacity = 16})) {}
  Client(const Client&) = delete;
  Client& operator=(const Client&) = delete;
  ~Client() { shmq_remove(replies_of(id_).c_str()); }

  std::uint64_t square(std::uint32_t number) {
    if (requests_.send({id_, number}, kPatience) == shmq::Status::ok) {
      // A server that dies between its reply and its ack causes a second reply. Skip those.
      while (auto reply = replies_.receive(kPatience)) {
        if (reply->value().number == number) return reply->value().square;
      }
    }
    throw std::runtime_error("no server answered. Start one with: request_reply serve");
  }

 private:
  static constexpr auto kPatience = 20s;

  // The process id alone may be reused, or be the same in another container.
  std::uint64_t id_ =
      (std::uint64_t{std::random_device()()} << 32) | static_cast<unsigned>(getpid());
  shmq::TypedQueue<Request> requests_ = open_requests();
  shmq::TypedQueue<Reply> replies_;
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
