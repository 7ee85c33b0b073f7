#include "tools/commands/work/runners/conversation.hpp"

#include <endian.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/uio.h>

#include <algorithm>
#include <array>

#include "tools/commands/work/program.hpp"

namespace qtool {
namespace {

constexpr int kOneBuffer = 1;  // the kernel rounds it up to a page
constexpr int kEnlargedBytes = 64 << 10;

// A message with its framing around it. It copies nothing.
class Frame {
 public:
  Frame(std::string_view message, Framing framing)
      : length_(htole32(static_cast<std::uint32_t>(message.size()))),
        delimiter_(delimiter_of(framing)),
        message_(message),
        is_delimited_(is_delimited(framing)) {}

  [[nodiscard]] std::array<std::string_view, 2> parts() const {
    if (is_delimited_) return {message_, {&delimiter_, 1}};
    return {{{reinterpret_cast<const char*>(&length_), kLengthBytes}, message_}};
  }

 private:
  std::uint32_t length_;
  char delimiter_;
  std::string_view message_;
  bool is_delimited_;
};

std::size_t framing_bytes(Framing framing) { return is_delimited(framing) ? 1 : kLengthBytes; }

void record_order_of(const Descriptor& order, const Descriptor& end, std::uint32_t readiness) {
  epoll_event event{.events = readiness | EPOLLET, .data = {}};
  if (epoll_ctl(order.get(), EPOLL_CTL_ADD, end.get(), &event) != 0) {
    throw system_failure("watch the command's pipes");
  }
}

}  // namespace

void require_frameable(std::string_view message, Framing framing) {
  if (is_delimited(framing) && message.find(delimiter_of(framing)) != std::string_view::npos) {
    throw UnfitMessage{std::string(framing == Framing::lines ? "a newline" : "a NUL byte") +
                       " would cut the message in two (--framing u32 carries any bytes)"};
  }
  if (framing == Framing::u32 && message.size() > UINT32_MAX) {
    throw UnfitMessage{"the message is too long for --framing u32"};
  }
}

std::string framed(std::string_view message, Framing framing) {
  const Frame frame(message, framing);
  std::string bytes;
  for (const std::string_view part : frame.parts()) bytes += part;
  return bytes;
}

Conversation::Conversation(Descriptor to_command, Descriptor from_command, Framing framing,
                           std::size_t max_answer)
    : input_(non_blocking(std::move(to_command))),
      output_(non_blocking(std::move(from_command))),
      order_(require_descriptor(epoll_create1(EPOLL_CLOEXEC), "watch the command's pipes")),
      framing_(framing),
      max_answer_(max_answer) {
  resize_input(kOneBuffer);
  record_order_of(order_, input_, EPOLLOUT);
  record_order_of(order_, output_, EPOLLIN);
}

void Conversation::resize_input(int bytes) {
  is_input_enlarged_ = bytes != kOneBuffer;
  const int size = fcntl(input_.get(), F_SETPIPE_SZ, bytes);
  // To stay small is only slower.
  if (!is_input_enlarged_ && size != sysconf(_SC_PAGESIZE)) {
    throw Failure(
        "this system cannot shrink a pipe to one page, which --persistent needs. Leave it out.");
  }
}

void Conversation::ask(std::string_view message) {
  has_read_ = has_written_ = false;
  note_order();
  if (is_input_enlarged_) resize_input(kOneBuffer);
  is_asking_ = true;
  message_ = message;
  bytes_sent_ = 0;
  bytes_to_send_ = message.size() + framing_bytes(framing_);
  send_more();
}

void Conversation::end_input() {
  is_input_ending_ = true;
  // Closing it would erase the record of a read.
  if (!is_asking_ || (has_read_ && bytes_sent_ == bytes_to_send_)) input_ = {};
}

void Conversation::send_more() {
  const Frame frame(message_, framing_);
  std::array<iovec, 2> pieces{};
  std::size_t to_skip = bytes_sent_;
  for (std::size_t i = 0; i < pieces.size(); ++i) {
    const std::string_view part = frame.parts()[i];
    const std::size_t skipped = std::min(to_skip, part.size());
    pieces[i] = {const_cast<char*>(part.data()) + skipped, part.size() - skipped};
    to_skip -= skipped;
  }
  const ssize_t size = writev(input_.get(), pieces.data(), pieces.size());
  if (size >= 0) {
    bytes_sent_ += static_cast<std::size_t>(size);
  } else if (errno == EPIPE) {
    input_ = {};
  } else if (errno != EAGAIN) {
    throw system_failure("write to the command");
  }
}

void Conversation::note_order() {
  std::array<epoll_event, 2> events{};
  const int count = epoll_wait(order_.get(), events.data(), events.size(), 0);
  for (int i = 0; i < count; ++i) {
    const std::uint32_t readiness = events[static_cast<std::size_t>(i)].events;
    if ((readiness & EPOLLOUT) != 0) has_read_ = is_asking_ && bytes_sent_ > 0;
    if ((readiness & EPOLLIN) != 0 && !has_read_) has_written_unasked_ = true;
    if ((readiness & EPOLLIN) != 0) has_written_ = true;
  }
}

void Conversation::watch(Events& events) const {
  events.watch(output_.get());
  if (is_asking_ && (bytes_sent_ < bytes_to_send_ || is_input_ending_)) {
    events.watch(input_.get(), POLLOUT);
  }
}

Conversation::Turn Conversation::advance(const Events& events) {
  if (is_asking_ && events.is_ready(input_.get())) {
    note_order();
    if (has_read_ && bytes_sent_ < bytes_to_send_) {
      if (!is_input_enlarged_) resize_input(kEnlargedBytes);
      send_more();
    }
    if (is_input_ending_) end_input();
    if ((poll_now(input_.get(), 0) & POLLERR) != 0) input_ = {};
  }
  if (!output_) return Turn::hung_up;
  return events.is_ready(output_.get()) ? listen() : Turn::pending;
}

Conversation::Turn Conversation::listen() {
  if (!has_written_) note_order();
  // Wait for epoll to hear of the first piece, so that news of it is never late.
  if (!has_written_ && (poll_now(output_.get(), POLLIN) & POLLIN) != 0) return Turn::pending;
  const std::size_t searched = heard_.size();
  if (read_some(output_, heard_) == 0) return output_ ? Turn::pending : Turn::hung_up;
  if (!is_asking_) return Turn::spoke_unasked;
  const Turn turn = parse(searched);
  if (has_written_unasked_) {
    const bool may_be_late_news = writes_in_pieces_ && has_read_ && turn == Turn::answered;
    return may_be_late_news ? Turn::in_doubt : Turn::spoke_unasked;
  }
  writes_in_pieces_ = writes_in_pieces_ || searched > 0;
  return turn;
}

bool Conversation::clear_doubt() {
  has_written_unasked_ = poll_now(output_.get(), POLLIN) != 0;
  return !has_written_unasked_;
}

Conversation::Turn Conversation::parse(std::size_t searched) {
  std::size_t length = 0;
  if (is_delimited(framing_)) {
    length = std::min(heard_.find(delimiter_of(framing_), searched), heard_.size());
  } else if (heard_.size() >= kLengthBytes) {
    std::uint32_t prefix = 0;
    std::memcpy(&prefix, heard_.data(), kLengthBytes);
    length = le32toh(prefix);
  }
  if (length > max_answer_) return Turn::too_long;
  const std::size_t end = length + framing_bytes(framing_);
  if (heard_.size() != end) return heard_.size() < end ? Turn::pending : Turn::said_too_much;
  // The rest of a long message would be taken for the next one.
  if (is_input_enlarged_ || bytes_sent_ < bytes_to_send_) {
    int unread = 0;
    ioctl(input_.get(), FIONREAD, &unread);
    if (unread > 0 || bytes_sent_ < bytes_to_send_) return Turn::spoke_unasked;
  }
  is_asking_ = false;
  return Turn::answered;
}

bool Conversation::has_read_message() const {
  return has_read_ || (bytes_sent_ > 0 && (poll_now(input_.get(), POLLOUT) & POLLOUT) != 0);
}

std::string Conversation::take_answer() {
  if (is_delimited(framing_)) {
    heard_.pop_back();
  } else {
    heard_.erase(0, kLengthBytes);
  }
  return std::exchange(heard_, {});
}

}  // namespace qtool
