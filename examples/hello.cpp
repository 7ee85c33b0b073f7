#include <iostream>
#include <shmq/shmq.hpp>

int main() {
  auto jobs = shmq::Queue::open_or_create("hello", {.capacity = 4096, .max_message = 256});
  jobs.send("resize cat.png");  // from any process that has opened "hello"
  jobs.shutdown();              // no more will come

  while (auto job = jobs.receive()) {  // false at the end of the stream
    std::cout << job->text() << '\n';  // a view into shared memory, not a copy
  }  // acked here; after a crash, another process gets it
  shmq::Queue::remove("hello");
}
