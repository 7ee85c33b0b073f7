#include "shm/mapping.hpp"

#include <sys/mman.h>

#include <boost/interprocess/mapped_region.hpp>
#include <cerrno>
#include <system_error>

namespace shmq::shm {
namespace {

namespace ipc = boost::interprocess;

// What Boost.Interprocess needs in order to map a descriptor that we opened.
struct Mappable {
  [[nodiscard]] ipc::mapping_handle_t get_mapping_handle() const {
    return ipc::ipcdetail::mapping_handle_from_file_handle(fd);
  }
  int fd;
};

[[noreturn]] void throw_errno(int error) {
  throw std::system_error(error, std::generic_category());
}

// After mlockall(MCL_FUTURE), mmap() fills whatever is accessible. Boost cannot map without access.
void* map_sparse(int fd, std::size_t bytes, bool writable) {
  void* start = mmap(nullptr, bytes, PROT_NONE, MAP_SHARED | MAP_NORESERVE, fd, 0);
  if (start == MAP_FAILED) throw_errno(errno);
  munlock(start, bytes);
  madvise(start, bytes, MADV_DONTDUMP);
  if (mprotect(start, bytes, writable ? PROT_READ | PROT_WRITE : PROT_READ) == 0) return start;
  const int error = errno;
  munmap(start, bytes);
  throw_errno(error);
}

}  // namespace

Mapping::Mapping(int fd, std::uint64_t bytes, bool writable, Pages pages) {
  if (pages == Pages::sparse) {
    memory_ = {static_cast<std::byte*>(map_sparse(fd, bytes, writable)), bytes};
    return;
  }
  try {
    region_ = std::make_unique<ipc::mapped_region>(
        Mappable{fd}, writable ? ipc::read_write : ipc::read_only, 0, bytes, nullptr,
        pages == Pages::populated ? MAP_POPULATE : 0);
  } catch (const ipc::interprocess_exception& error) {
    throw_errno(error.get_native_error());
  }
  memory_ = {static_cast<std::byte*>(region_->get_address()), region_->get_size()};
}

Mapping::~Mapping() {
  if (!region_) munmap(memory_.data(), memory_.size());
}

}  // namespace shmq::shm
