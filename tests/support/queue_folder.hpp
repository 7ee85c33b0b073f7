// A queue folder of a test's own.
#pragma once

#include <string>
#include <vector>

namespace shmq::test {

// Made under /dev/shm, named in $SHMQ_DIR while it exists, and removed with its contents.
class QueueFolder {
 public:
  QueueFolder();
  QueueFolder(const QueueFolder&) = delete;
  QueueFolder& operator=(const QueueFolder&) = delete;
  ~QueueFolder();

  [[nodiscard]] const std::string& path() const { return path_; }
  [[nodiscard]] std::string segment(const std::string& name) const {
    return path_ + "/shmq." + name;
  }
  // The names of the files in it, sorted.
  [[nodiscard]] std::vector<std::string> files() const;

 private:
  std::string path_ = "/dev/shm/test-shmq-XXXXXX";
};

}  // namespace shmq::test
