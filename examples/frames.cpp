// Video frames with no copy: the camera draws straight into the segment, and the viewer reads the
// same bytes.
#include <algorithm>
#include <iostream>
#include <numeric>
#include <shmq/shmq.hpp>

namespace {

// 1080p in YUV 4:2:0: a plane of brightness, then half as much colour.
constexpr std::size_t kWidth = 1920;
constexpr std::size_t kHeight = 1080;
constexpr std::size_t kPixels = kWidth * kHeight;
constexpr std::size_t kFrameBytes = kPixels * 3 / 2;
constexpr std::size_t kFrames = 30;

shmq::Queue open_frames() {
  return shmq::Queue::open_or_create("frames", {.capacity = 4, .max_message = kFrameBytes});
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
    // A live source would use try_reserve, and drop the frame when the viewer is behind.
    auto loan = frames.reserve(kFrameBytes);
    if (!loan) return;
    draw(loan->bytes(), number);  // If the camera dies here, nobody sees half a frame.
    if (loan->commit() != shmq::Status::ok) return;
  }
  frames.shutdown();
}

void viewer() {
  auto frames = open_frames();
  while (auto frame = frames.receive()) {
    const auto plane = frame->bytes().first(std::min(kPixels, frame->size()));
    const std::size_t light = std::transform_reduce(plane.begin(), plane.end(), std::size_t{0},
                                                    std::plus(), std::to_integer<std::size_t>);
    std::cout << frame->size() << " bytes, mean brightness " << light / kPixels << '\n';
  }
  shmq::Queue::remove("frames");
}

}  // namespace

int main(int argc, char** argv) try {
  const std::string_view role = argc == 2 ? argv[1] : "";
  if (role == "camera") {
    camera();
  } else if (role == "viewer") {
    viewer();
  } else {
    std::cerr << "Usage: frames camera & frames viewer\n";
    return 2;
  }
} catch (const std::exception& error) {
  std::cerr << "frames: " << error.what() << '\n';
  return 1;
}
