// What both directions share: going from one connection to the next, for ever.
#pragma once

#include <sys/types.h>

#include <optional>
#include <shmq/queue.hpp>
#include <string>

#include "tools/commands/bridge/connection.hpp"
#include "tools/commands/bridge/notices.hpp"
#include "tools/commands/bridge/settings.hpp"
#include "tools/commands/bridge/trouble.hpp"

namespace qtool::bridge {

// The local side. `dead_letter` may be null.
struct Queues {
  shmq::Queue& queue;
  shmq::Queue* dead_letter;
};

class Bridge {
 public:
  Bridge(const Bridge&) = delete;
  Bridge& operator=(const Bridge&) = delete;
  virtual ~Bridge() = default;

  // Returns at the end of the queue's stream, or after a stop signal.
  void run(const Access& access);

 protected:
  Bridge(Queues queues, StreamOptions stream);

  // These two start afresh on each connection, and throw Outage to get another.
  virtual void set_up(Connection& connection) = 0;
  virtual void carry(Connection& connection) = 0;
  // Asked while no server can be used.
  virtual bool has_nothing_left() = 0;

  // An outage is over only once this is called, so one that flickers is reported once.
  void note_progress() {
    if (in_outage_) end_outage();
  }
  // False if it has been deleted and made again since the last call.
  bool is_same_stream(const std::string& created);

  // The library tells that only to calls that send or receive.
  [[nodiscard]] bool is_removed() const;
  // Throws Failure if the queue has been removed.
  [[nodiscard]] shmq_queue_stats queue_stats() const;

  // Sends a message that is too long for its destination to the dead-letter queue. False if that
  // is full. Throws Failure, with the three texts in it, if the message has nowhere to go.
  bool set_aside(std::string_view body, const std::string& fault, const std::string& source,
                 const std::string& remedy);

  shmq::Queue& queue_;
  const std::string queue_name_;  // quoted
  const StreamOptions stream_;
  const std::string stream_name_;  // quoted
  Notices notices_;

 private:
  struct Faults {
    std::string causes;
    std::string refusal;  // with its remedy; empty if no server refused
  };

  // Nothing once the work is done, or a stop signal has come.
  std::optional<Faults> try_each_server(const Access& access);
  void end_outage();

  shmq::Queue* dead_letter_;
  const char* path_;
  ino_t inode_;
  std::string stream_created_;
  std::size_t next_server_ = 0;
  std::string url_;
  bool has_worked_ = false;
  bool in_outage_ = false;
};

// Sleeps, unless a signal comes.
void pause_for(std::chrono::nanoseconds time);

}  // namespace qtool::bridge
