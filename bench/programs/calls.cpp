// shmq-calls ALGORITHM [poll]: makes each call of the data path for the same number of 64-byte
// messages, and prints that number. It never waits, so scripts/count_instructions.sh gets the same
// counts from it every time. Polls have a run of their own, since they may use the other calls.
// The algorithm "log-sole" is the log with a sole sender and a sole receiver.
#include <shmq/shmq.h>

#include <array>
#include <cstdio>
#include <cstdlib>
#include <string_view>
#include <vector>

namespace {

constexpr std::size_t kSize = 64;
constexpr std::size_t kBatch = 32;
constexpr std::size_t kPoll = 256;
constexpr std::size_t kBurst = 512;
constexpr std::size_t kBursts = 200;

void require(shmq_status status) {
  if (status == SHMQ_OK) return;
  std::fprintf(stderr, "shmq-calls: %s\n", shmq_last_error());
  std::exit(1);
}

void copy(shmq_queue* in, shmq_queue* out) {
  std::array<char, kSize> bytes{};
  std::size_t size = 0;
  for (std::size_t left = kBurst; left > 0; --left) {
    require(shmq_send(in, bytes.data(), kSize, SHMQ_FOREVER));
  }
  for (std::size_t left = kBurst; left > 0; --left) {
    require(shmq_receive(out, bytes.data(), kSize, &size, SHMQ_FOREVER));
  }
}

void lend(shmq_queue* in, shmq_queue* out) {
  for (std::size_t left = kBurst; left > 0; --left) {
    shmq_loan loan;
    require(shmq_reserve(in, kSize, &loan, SHMQ_FOREVER));
    require(shmq_commit(in, &loan, kSize));
  }
  for (std::size_t left = kBurst; left > 0; --left) {
    shmq_message message;
    require(shmq_acquire(out, &message, SHMQ_FOREVER));
    require(shmq_ack(out, &message));
  }
}

void send_batches(shmq_queue* in) {
  std::array<char, kSize> bytes{};
  std::array<iovec, kBatch> parts{};
  parts.fill({bytes.data(), kSize});
  for (std::size_t left = kBurst, sent = 0; left > 0; left -= sent) {
    require(shmq_send_batch(in, parts.data(), left < kBatch ? left : kBatch, &sent, SHMQ_FOREVER));
  }
}

void batch(shmq_queue* in, shmq_queue* out) {
  send_batches(in);
  std::array<shmq_message, kBatch> messages{};
  for (std::size_t left = kBurst, got = 0; left > 0; left -= got) {
    require(shmq_acquire_batch(out, messages.data(), kBatch, &got, SHMQ_FOREVER));
    require(shmq_ack_batch(out, messages.data(), got));
  }
}

void poll(shmq_queue* in, shmq_queue* out) {
  send_batches(in);
  const auto ack = [](const shmq_message* /*message*/, void* /*context*/) { return SHMQ_ACK; };
  for (std::size_t left = kBurst, got = 0; left > 0; left -= got) {
    require(shmq_poll(out, ack, nullptr, kPoll, &got, SHMQ_FOREVER));
  }
}

}  // namespace

int main(int argc, char** argv) {
  const bool polls = argc == 3 && std::string_view(argv[2]) == "poll";
  if (argc != 2 && !polls) {
    std::fputs("Usage: shmq-calls ALGORITHM [poll]\n", stderr);
    return 2;
  }
  const bool sole = std::string_view(argv[1]) == "log-sole";
  shmq_options options;
  shmq_options_init(&options);
  if (sole || std::string_view(argv[1]) == "log") {
    options.size = 16 << 20;
  } else {
    options.algorithm = argv[1];
    options.max_message = kSize;
  }
  shmq_queue* in = nullptr;
  shmq_queue* out = nullptr;
  options.sole_sender = sole;
  require(shmq_create("calls", &options, &in));
  options.sole_sender = false;
  options.sole_receiver = sole;
  require(shmq_open_with("calls", &options, &out));
  for (const auto burst : polls ? std::vector{poll} : std::vector{copy, lend, batch}) {
    for (std::size_t left = kBursts; left > 0; --left) burst(in, out);
  }
  shmq_close(in);
  shmq_close(out);
  require(shmq_remove("calls"));
  std::printf("%zu\n", kBursts * kBurst);
}
