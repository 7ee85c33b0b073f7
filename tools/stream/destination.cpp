#include "tools/stream/destination.hpp"

#include <fmt/core.h>

#include <cstring>

#include "tools/common/exit.hpp"
#include "tools/common/text.hpp"
#include "tools/common/units.hpp"

namespace qtool {
namespace {

[[noreturn]] void refuse(std::string_view role, const shmq::Queue& to, const shmq::Queue& from,
                         const std::string& cause_and_remedy) {
  throw Failure(fmt::format("{} {} cannot take the messages of {}: {}", role,
                            quote(to.stats().name), quote(from.stats().name), cause_and_remedy));
}

}  // namespace

const char* size_option_of(const shmq::Queue& queue) {
  const shmq_queue_stats stats = queue.stats();
  return stats.size != 0 && stats.max_message == stats.size / 2 ? "--size" : "--max-message";
}

void require_another(std::string_view role, const shmq::Queue& to, const shmq::Queue& from) {
  if (std::strcmp(to.stats().name, from.stats().name) != 0) return;
  throw UsageError(
      fmt::format("{} is {}, the queue being read, so the work would never end. Name another.",
                  role, quote(to.stats().name)));
}

void require_shared_end(std::string_view role, const shmq::Queue& to, const shmq::Queue& from) {
  if (to.stats().sole_senders == 0) return;
  refuse(role, to, from,
         "another process is its sole sender.\nEnd that one, or start it without --sole.");
}

void require_keeps_messages(std::string_view role, const shmq::Queue& to, const shmq::Queue& from) {
  const shmq_queue_stats stats = to.stats();
  if (stats.shut_down) {
    refuse(role, to, from, "it is shut down, and that is for good.\nCreate a new queue for them.");
  }
  if (stats.topic && stats.subscriptions == 0) {
    refuse(role, to, from,
           fmt::format("it is a topic with no subscription, so they would be lost.\n"
                       "Make one with: qtool subscribe {} SUB",
                       stats.name));
  }
  const std::uint32_t type_size = from.stats().type_size;
  if (stats.type_size != 0 && type_size != 0 && stats.type_size != type_size) {
    refuse(role, to, from,
           fmt::format("it carries a type of {}, not of {}.\nName a queue of the same type.",
                       counted(stats.type_size, "byte"), type_size));
  }
}

void require_room_for_longest(std::string_view role, const shmq::Queue& to,
                              const shmq::Queue& from) {
  const std::size_t longest = from.max_message();
  if (to.max_message() >= longest) return;
  const std::string sized =
      fmt::format("--size {} --grow", std::max<std::size_t>(2 * longest, 64 << 10));
  refuse(role, to, from,
         fmt::format("they may have {}, and its max_message is {}.\nCreate it with {}.",
                     format_size(longest), format_size(to.max_message()),
                     to.stats().size != 0 || from.stats().size != 0
                         ? sized
                         : fmt::format("--max-message {}", longest)));
}

}  // namespace qtool
