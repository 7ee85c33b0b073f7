// fill_anonymous PLACEMENT [--huge-pages]: fills an anonymous queue through a second handle, prints
// how many MiB it then has on each of two nodes, and drains it. On huge pages its size is 5 MiB.
// Otherwise it grows, and may outgrow the machine.
#include <array>
#include <cstdio>
#include <shmq/queue.hpp>
#include <string>

int main(int argc, char** argv) {
  if (argc < 2) return 2;
  const bool is_huge = argc > 2;
  const std::uint64_t megabytes = is_huge ? 5 : 4096;
  shmq::Queue creator = shmq::Queue::create_anonymous(
      {.numa = argv[1], .huge_pages = is_huge, .size = megabytes << 20, .grow = !is_huge});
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
