#include <iostream>
#include <shmq/shmq.hpp>

int main() {
  auto jobs = shmq::Queue::open_or_create("hello", {.size = 1 << 20});  // 1 MiB, for any lengths
  jobs.send("resize cat.png");  // from any process that has opened "hello"
  jobs.shutdown();              // no more will come

  while (auto job = jobs.receive()) {  // false at the end of the stream
    std::cout << job->text() << '\n';  // a view into shared memory, not a copy
  }  // acked here; after a crash, another process gets it
  shmq::Queue::remove("hello");
}
