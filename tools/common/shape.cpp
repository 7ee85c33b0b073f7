#include "tools/common/shape.hpp"

#include "tools/common/exit.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

// The keys in `text` stand in brackets: "[max_message]" is max_message or --max-message.
std::string spelled(std::string_view text, Spelling spelling) {
  const bool as_options = spelling == Spelling::command_line;
  std::string result;
  bool in_key = false;
  for (const char letter : text) {
    if (letter == '[' || letter == ']') {
      in_key = letter == '[';
      result += in_key && as_options ? "--" : "";
    } else {
      result += in_key && as_options && letter == '_' ? '-' : letter;
    }
  }
  return result;
}

// Null if there is none.
const char* conflict_with_size(const Shape& shape) {
  if (shape.size == 0) return "[size] is 0. Choose from 64 KiB to 64 GiB.";
  if (shape.algorithm && lower_case(*shape.algorithm) != "log") {
    return "[size] selects the algorithm log. Leave out [algorithm], or give [capacity] and "
           "[max_message] in place of [size].";
  }
  if (shape.capacity) {
    return "[capacity] does not go with [size], which is a budget in bytes. Leave it out, or bound "
           "the number of messages with [max_messages].";
  }
  if (shape.max_message) {
    return "[max_message] does not go with [size]: a message may take half the size. Leave it out. "
           "For a bound on the number of messages, write [max_messages].";
  }
  if (shape.max_messages == 0) return "[max_messages] is 0. For no bound, leave it out.";
  return nullptr;
}

const char* conflict_without_size(const Shape& shape) {
  if (shape.topic)
    return "[topic] needs [size]: a topic is a sized queue. Give it one, such as 64M.";
  if (shape.grow) return "[grow] needs [size], the most that it may grow to. Give one, such as 1G.";
  if (shape.max_messages) {
    return "[max_messages] needs [size]. Give one. Or else [capacity] is the number of messages, "
           "and [max_message] the length of the longest.";
  }
  return nullptr;
}

const char* conflict_in(const Shape& shape) {
  if (!shape.topic && shape.history)
    return "[history] is for a topic. Add [topic], or leave it out.";
  if (!shape.topic && shape.max_subscriptions) {
    return "[max_subscriptions] is for a topic. Add [topic], or leave it out.";
  }
  return shape.size ? conflict_with_size(shape) : conflict_without_size(shape);
}

}  // namespace

void Shape::require_consistent(Spelling spelling) const {
  if (const char* conflict = conflict_in(*this)) throw UsageError(spelled(conflict, spelling));
}

shmq::Options Shape::added_to(shmq::Options options) const {
  options.algorithm = algorithm.value_or(size ? "log" : options.algorithm);
  options.capacity = capacity.value_or(options.capacity);
  options.max_message = max_message.value_or(options.max_message);
  options.size = size.value_or(options.size);
  options.max_messages = max_messages.value_or(options.max_messages);
  options.history = history.value_or(options.history);
  options.max_subscriptions = max_subscriptions.value_or(options.max_subscriptions);
  options.grow = options.grow || grow;
  options.topic = options.topic || topic;
  return options;
}

}  // namespace qtool
