// A plug-in that leaves a handle open, with the thread behind its descriptor running.
#include <shmq/shmq.h>

// Gives the descriptor, which is quiet, or -1.
extern "C" __attribute__((visibility("default"))) int watch(const char* name) {
  shmq_queue* queue = nullptr;
  shmq_message message;
  int descriptor = -1;
  const bool is_quiet = shmq_open(name, &queue) == SHMQ_OK &&
                        shmq_descriptor(queue, SHMQ_READABLE, &descriptor) == SHMQ_OK &&
                        shmq_acquire(queue, &message, 0) == SHMQ_EMPTY;
  return is_quiet ? descriptor : -1;
}
