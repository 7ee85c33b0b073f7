// What the command line tells a bridge.
#pragma once

#include <chrono>
#include <cstdint>
#include <string>

namespace qtool::bridge {

// As given. An empty field was not.
struct AccessOptions {
  std::string urls;
  std::string user;
  std::string password_file;
  std::string token_file;
  std::string creds_file;
  std::string ca_file;
  std::string certificate_file;
  std::string key_file;
};

// An empty or zero field was not given: a new stream gets the default, and any existing one fits.
struct StreamOptions {
  std::string name;
  std::string subject;
  std::string retention;
  std::uint32_t replicas = 0;
};

struct ConsumerOptions {
  static constexpr std::chrono::seconds kDefaultAckWait{10};

  std::string name = "shmq";
  std::chrono::nanoseconds ack_wait{0};  // 0 if it was not given
  std::uint32_t prefetch = 256;
};

}  // namespace qtool::bridge
