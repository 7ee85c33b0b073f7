// create_after_mlockall NAME PLACEMENT [--huge-pages]: as a real-time program would.
#include <sys/mman.h>

#include <shmq/queue.hpp>

int main(int argc, char** argv) {
  if (argc < 3) return 2;
  if (mlockall(MCL_CURRENT | MCL_FUTURE) != 0) return 1;
  shmq::Queue::create(argv[1], {.numa = argv[2], .huge_pages = argc > 3});
}
