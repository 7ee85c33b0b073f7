// Three processes copy a file in upper case. Kill any of them and start it again: the result is
// the same, because of two rules.
//  - A stage passes its result on before it acks, so a crash can repeat a block but not lose one.
//  - Each block carries its offset, so a repeat writes the same bytes to the same place.
#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <iostream>
#include <shmq/shmq.hpp>
#include <system_error>

namespace {

struct Block {
  static constexpr ssize_t kRoom = 16384;

  off_t offset;
  ssize_t size;  // below kRoom only at the end of the file
  char text[kRoom];
};

auto open_queue(const char* name) {
  return shmq::TypedQueue<Block>::open_or_create(name, {.capacity = 8});
}

template <class Number>
Number checked(Number result, const char* path) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), path);
  return result;
}

// After a restart this begins again at the top of the file.
void read_stage(const char* path) {
  const int file = checked(open(path, O_RDONLY), path);
  auto output = open_queue("pipeline-plain");
  Block block{};
  do {
    block.offset += block.size;
    block.size = checked(pread(file, block.text, Block::kRoom, block.offset), path);
    if (output.send(block, shmq::forever) == shmq::Status::shutdown) return;  // sent it all before
  } while (block.size == Block::kRoom);
  output.shutdown();
}

void shout_stage() {
  auto input = open_queue("pipeline-plain");
  auto output = open_queue("pipeline-shouted");
  while (auto message = input.receive()) {
    Block block = message->value();
    for (char& letter : block.text) {
      if (letter >= 'a' && letter <= 'z') letter -= 'a' - 'A';
    }
    output.send(block);
  }  // The ack is here, after the send.
  output.shutdown();
}

void write_stage(const char* path) {
  // No O_TRUNC: a restart must keep the blocks that are already acked.
  const int file = checked(open(path, O_WRONLY | O_CREAT, 0666), path);
  auto input = open_queue("pipeline-shouted");
  while (auto message = input.receive()) {  // An exception requeues the message.
    const Block& block = message->value();
    const ssize_t size = std::min(block.size, Block::kRoom);
    for (ssize_t done = 0; done < size;) {
      const auto rest = static_cast<std::size_t>(size - done);
      done += checked(pwrite(file, block.text + done, rest, block.offset + done), path);
    }
    if (block.size < Block::kRoom) checked(ftruncate(file, block.offset + size), path);
  }
  shmq::Queue::remove("pipeline-plain");
  shmq::Queue::remove("pipeline-shouted");
}

}  // namespace

int main(int argc, char** argv) try {
  const std::string_view stage = argc > 1 ? argv[1] : "";
  if (stage == "read" && argc == 3) {
    read_stage(argv[2]);
  } else if (stage == "shout" && argc == 2) {
    shout_stage();
  } else if (stage == "write" && argc == 3) {
    write_stage(argv[2]);
  } else {
    std::cerr << "Usage: pipeline read INPUT & pipeline shout & pipeline write OUTPUT\n";
    return 2;
  }
} catch (const std::exception& error) {
  std::cerr << "pipeline: " << error.what() << '\n';
  return 1;
}
