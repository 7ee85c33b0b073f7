// grow_until_full PLACEMENT [--huge-pages]: fills an anonymous queue that may outgrow the machine,
// through a second handle. Prints how many MiB it then has on each of two nodes, and drains it.
#include <array>
#include <cstdio>
#include <shmq/queue.hpp>
#include <string>

int main(int argc, char** argv) {
  if (argc < 2) return 2;
  shmq::Queue creator = shmq::Queue::create_anonymous(
      {.numa = argv[1], .huge_pages = argc > 2, .size = std::uint64_t{4} << 30, .grow = true});
  shmq::Queue queue = creator.reopen();
  const std::string text(60'000, 'x');
  std::size_t waiting = 0;
  while (queue.try_send(text) == shmq::Status::ok) ++waiting;

  std::array<std::uint64_t, 2> bytes{};
  std::size_t nodes = 0;
  shmq::require_ok(shmq_numa_bytes(queue.handle(), bytes.data(), bytes.size(), &nodes));
  std::printf("%ju %ju\n", std::uintmax_t{bytes[0] >> 20}, std::uintmax_t{bytes[1] >> 20});
  while (const auto message = creator.try_receive()) waiting -= message->text() == text ? 1U : 0U;
  return waiting == 0 ? 0 : 1;
}
