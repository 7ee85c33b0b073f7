// A C++ producer for Python workers: it records tones, and sensor_workers.py finds their pitch.
#include <cmath>
#include <cstdint>
#include <iostream>
#include <new>
#include <numbers>
#include <shmq/shmq.hpp>

namespace {

constexpr std::uint32_t kRecordings = 20;
constexpr std::uint32_t kSamplesPerSecond = 48'000;

// The workers read the same layout with struct and memoryview.
struct Recording {
  std::uint32_t number;
  float samples[kSamplesPerSecond];
};

void record(Recording& recording, std::uint32_t number) {
  const double hertz = 100 + (10 * number);
  recording.number = number;
  for (std::uint32_t i = 0; i < kSamplesPerSecond; ++i) {
    const double phase = 2 * std::numbers::pi * hertz * i / kSamplesPerSecond;
    recording.samples[i] = static_cast<float>(std::cos(phase));
  }
}

}  // namespace

int main() try {
  auto recordings = shmq::Queue::open_or_create("recordings", {.size = 4 << 20});
  for (std::uint32_t number = 1; number <= kRecordings; ++number) {
    auto loan = recordings.reserve(sizeof(Recording));
    if (!loan) return 1;
    record(*new (loan->bytes().data()) Recording, number);
    if (loan->commit() != shmq::Status::ok) return 1;
  }
  recordings.shutdown();
} catch (const std::exception& error) {
  std::cerr << "sensor: " << error.what() << '\n';
  return 1;
}
