// Checks on a queue that is to take the messages of another. `role` is how the command line names
// it, as in "--dead-letter".
#pragma once

#include <shmq/queue.hpp>
#include <string_view>

namespace qtool {

// The option of `qtool create` that sets its max_message.
const char* size_option_of(const shmq::Queue& queue);

// Throws UsageError if both are the same queue.
void require_another(std::string_view role, const shmq::Queue& to, const shmq::Queue& from);

// Throws Failure if `to` is shut down, carries another type, or would drop what it is sent.
void require_keeps_messages(std::string_view role, const shmq::Queue& to, const shmq::Queue& from);

// Or the first send would fail, after a message had used up a delivery.
void require_shared_end(std::string_view role, const shmq::Queue& to, const shmq::Queue& from);

// Throws Failure if `from` may have a message that is too long for `to`.
void require_room_for_longest(std::string_view role, const shmq::Queue& to,
                              const shmq::Queue& from);

}  // namespace qtool
