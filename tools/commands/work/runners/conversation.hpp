// The two pipes to a persistent command, over which it takes turns with work: one framed message,
// then one framed answer.
//
// An answer carries no mark of its message, so only its timing can pair the two: it must be written
// after the command has read the message. A look at the pipes cannot tell that, since a surplus
// answer to the last message and the read of this one may both happen before work wakes. So the
// kernel records their order. The input pipe has room for one buffer, which makes it writable at
// the moment when the command has read that, and an edge-triggered epoll set over both pipes lists
// them in the order in which they became ready.
//
// That record has one flaw. Bytes show in a pipe just before their writer tells epoll, so news of
// the last piece of one answer can come late, and make the next answer look early. For a command
// that writes in pieces, such an answer is in doubt until the command is seen to wait for more
// input.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "tools/commands/work/events.hpp"
#include "tools/commands/work/processes/pipe.hpp"
#include "tools/stream/framing.hpp"

namespace qtool {

// Throws UnfitMessage if the framing cannot carry it.
void require_frameable(std::string_view message, Framing framing);
std::string framed(std::string_view message, Framing framing);

class Conversation {
 public:
  enum class Turn : std::uint8_t {
    pending,
    answered,
    in_doubt,
    spoke_unasked,  // it wrote before it had read the message, or when there was none
    said_too_much,  // it wrote past the end of its answer
    too_long,
    hung_up,  // its output has ended
  };

  // Takes work's ends of the pipes.
  Conversation(Descriptor to_command, Descriptor from_command, Framing framing,
               std::size_t max_answer);

  // `message` must last until the turn is over.
  void ask(std::string_view message);
  // The command reads the end of its input, once it has the whole of any message.
  void end_input();

  void watch(Events& events) const;
  [[nodiscard]] Turn advance(const Events& events);

  [[nodiscard]] bool has_read_message() const;
  // Call it once the command waits for input. True if it has written nothing since the doubt arose.
  [[nodiscard]] bool clear_doubt();
  [[nodiscard]] std::string take_answer();
  // What it has written in this turn.
  [[nodiscard]] std::string_view heard() const { return heard_; }
  void discard_heard() { heard_.clear(); }

 private:
  [[nodiscard]] Turn listen();
  void note_order();
  void send_more();
  void resize_input(int bytes);
  [[nodiscard]] Turn parse(std::size_t searched);

  Descriptor input_;
  Descriptor output_;
  Descriptor order_;
  Framing framing_;
  std::size_t max_answer_;

  bool is_asking_ = false;
  bool is_input_ending_ = false;
  bool is_input_enlarged_ = false;
  std::string_view message_;
  std::size_t bytes_sent_ = 0;
  std::size_t bytes_to_send_ = 0;
  bool has_read_ = false;  // the first buffer of the message
  bool has_written_ = false;
  bool has_written_unasked_ = false;
  bool writes_in_pieces_ = false;
  std::string heard_;
};

}  // namespace qtool
