#include "shm/store_buffers.hpp"

#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "shm/clock.hpp"

namespace shmq::shm {

void outwait_stores() {
  const Nanos drained = now() + kMillisecond;
  while (now() < drained) sleep_for(kMillisecond / 4);
}

void drain_stores(const std::function<bool()>& is_needed) {
  outwait_stores();
  // This command waits for every CPU. The expedited one picks its CPUs, and can pass one over.
  if (is_needed()) syscall(SYS_membarrier, MEMBARRIER_CMD_GLOBAL, 0, 0);
}

}  // namespace shmq::shm
