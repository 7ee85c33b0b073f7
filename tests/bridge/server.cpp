#include "tests/bridge/server.hpp"

#include <netinet/in.h>
#include <sys/socket.h>

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <system_error>

namespace shmq::test {

// The server may bind the port too, since both ask to reuse it and this socket never listens.
Port::Port() : socket_(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  const int yes = 1;
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  socklen_t size = sizeof address;
  auto* general = reinterpret_cast<sockaddr*>(&address);
  if (bind(socket_.get(), general, size) != 0 || getsockname(socket_.get(), general, &size) != 0 ||
      setsockopt(socket_.get(), SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes) != 0) {
    throw std::system_error(errno, std::generic_category(), "reserve a port");
  }
  number_ = std::to_string(ntohs(address.sin_port));
}

NatsServer::NatsServer() : folder_(std::filesystem::temp_directory_path() / "test-nats-XXXXXX") {
  if (mkdtemp(folder_.data()) == nullptr) {
    throw std::system_error(errno, std::generic_category(), "mkdtemp");
  }
  // The user's own credentials are not for these servers.
  for (const char* variable : {"NATS_USER", "NATS_PASSWORD", "NATS_TOKEN", "NATS_CREDS", "NATS_CA",
                               "NATS_CERT", "NATS_KEY"}) {
    unsetenv(variable);
  }
}

NatsServer::~NatsServer() {
  program_.reset();
  std::error_code ignored;
  std::filesystem::remove_all(folder_, ignored);
}

void NatsServer::start() {
  const std::string file = folder_ + "/server.conf";
  std::ofstream(file) << "listen: \"" << host << ':' << port() << "\"\n"
                      << (jetstream ? "jetstream { store_dir: \"" + folder_ + "\" }\n" : "")
                      << settings << '\n';
  Words words = launcher;
  words.insert(words.end(), {SHMQ_NATS_SERVER, "--config", file});
  program_.emplace(words);
  if (!eventually([&] { return contains(program_->err(), "Server is ready"); })) {
    throw std::runtime_error("nats-server did not start: " + program_->err());
  }
}

void NatsServer::stop(int signal) {
  program_->signal(signal);
  static_cast<void>(program_->finish());
  program_.reset();
}

}  // namespace shmq::test
