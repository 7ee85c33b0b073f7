// Video frames through a topic, with no copy: the camera draws straight into the segment, and a
// recorder and a viewer read those same bytes. The camera waits for the recorder, which must have
// every frame, but never for the viewer.
#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <iostream>
#include <numeric>
#include <shmq/shmq.hpp>
#include <system_error>

namespace {

// 720p in YUV 4:2:0: a plane of brightness, then half as much colour.
constexpr std::size_t kWidth = 1280;
constexpr std::size_t kHeight = 720;
constexpr std::size_t kPixels = kWidth * kHeight;
constexpr std::size_t kFrameBytes = kPixels * 3 / 2;
constexpr std::size_t kFrames = 30;

// Every role makes both subscriptions, so they may start in any order.
shmq::Queue open_frames(const std::string& subscription = {}) {
  auto frames = shmq::Queue::open_or_create("frames", {.size = 8 << 20, .topic = true});
  frames.subscribe("recorder");
  frames.subscribe("viewer", /*lossy=*/true);
  if (subscription.empty()) return frames;
  return shmq::Queue::open("frames", {.subscription = subscription});
}

// A white curtain comes down over black.
void draw(std::span<std::byte> frame, std::size_t number) {
  const std::size_t white = kPixels * number / kFrames;
  std::ranges::fill(frame.first(white), std::byte{255});
  std::ranges::fill(frame.subspan(white, kPixels - white), std::byte{0});
  std::ranges::fill(frame.subspan(kPixels), std::byte{128});
}

void camera() {
  auto frames = open_frames();
  for (std::size_t number = 1; number <= kFrames; ++number) {
    auto loan = frames.reserve(kFrameBytes);
    if (loan) draw(loan->bytes(), number);  // If the camera dies here, nobody sees half a frame.
    if (!loan || loan->commit() != shmq::Status::ok) {
      throw std::runtime_error("the stream has ended. For a new one, first run: qtool rm frames");
    }
  }
  frames.shutdown();
}

// It may be killed and started again: a frame that comes twice goes to the same place in the file.
void recorder(const char* path) {
  const int file = open(path, O_WRONLY | O_CREAT, 0666);
  if (file < 0) throw std::system_error(errno, std::generic_category(), path);
  auto frames = open_frames("recorder");
  while (auto frame = frames.receive()) {  // An exception requeues the frame.
    auto offset = static_cast<off_t>((frame->sequence() - 1) * kFrameBytes);
    for (auto rest = frame->bytes(); !rest.empty();) {
      const ssize_t written = pwrite(file, rest.data(), rest.size(), offset);
      if (written < 0) throw std::system_error(errno, std::generic_category(), path);
      rest = rest.subspan(static_cast<std::size_t>(written));
      offset += written;
    }
  }
}

void viewer() {
  auto frames = open_frames("viewer");
  while (auto frame = frames.receive()) {  // A frame in hand is never overwritten.
    if (frame->missed() != 0) std::cout << "missed " << frame->missed() << '\n';
    const auto plane = frame->bytes().first(std::min(kPixels, frame->size()));
    const std::size_t light = std::transform_reduce(plane.begin(), plane.end(), std::size_t{0},
                                                    std::plus(), std::to_integer<std::size_t>);
    std::cout << "frame " << frame->sequence() << ", mean brightness " << light / kPixels << '\n';
  }
}

}  // namespace

int main(int argc, char** argv) try {
  const std::string_view role = argc > 1 ? argv[1] : "";
  if (role == "camera" && argc == 2) {
    camera();
  } else if (role == "recorder" && argc == 3) {
    recorder(argv[2]);
  } else if (role == "viewer" && argc == 2) {
    viewer();
  } else {
    std::cerr << "Usage: frames camera & frames recorder FILE & frames viewer\n";
    return 2;
  }
} catch (const std::exception& error) {
  std::cerr << "frames: " << error.what() << '\n';
  return 1;
}
