// echo_shared DESCRIPTOR: prints one message of the queue that it has inherited.
#include <cstdio>
#include <shmq/shmq.hpp>
#include <string>

int main(int argc, char** argv) try {
  if (argc != 2) return 2;
  shmq::Queue queue = shmq::Queue::open_shared(std::stoi(argv[1]));
  std::puts(std::string(queue.receive()->text()).c_str());
} catch (const std::exception& error) {
  std::fputs(error.what(), stderr);
  return 1;
}
