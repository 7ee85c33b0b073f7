// Python objects as messages.
//
// A message is a plain pickle unless it has out-of-band buffers or a tag. Then it is, in 64-bit
// words: kMagic, the tag, the number of parts, and the length of each part. The parts follow, each
// at a multiple of 64 bytes. The first is the pickle, and the others are its buffers.
//
// In an anonymous queue, small plain data is kMarshalMagic and then what marshal makes of it. That
// takes a third of pickle's time, but may differ between versions of Python.
#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <vector>

#include "interpreter.hpp"

namespace shmq::python {

// A buffer of at least this length travels out of band, and can be viewed in place.
inline constexpr std::size_t kLargeBuffer = std::size_t{16} << 10;

// An anonymous queue stays among the processes of one program, and a named one does not.
enum class Audience { this_python, any_python };

// The message for an item that is small and made of built-in types alone, else None. No reducer can
// apply to those, so they need no pickler of their own, which costs more than the rest of a put.
nb::object encode_if_plain(nb::handle item, Audience audience);

// A message whose pieces still lie in the sender's objects.
class Packet {
 public:
  // `chunks` are the consecutive pieces of a pickle.
  Packet(const nb::list& chunks, const nb::list& buffers, std::uint64_t tag);
  Packet(const Packet&) = delete;
  Packet& operator=(const Packet&) = delete;
  ~Packet() = default;

  [[nodiscard]] std::size_t size() const { return size_; }
  // Needs no GIL.
  void write_to(std::byte* message) const;

 private:
  struct Piece {
    explicit Piece(nb::handle object) : buffer(object) {}
    Buffer buffer;
    std::size_t offset = 0;
  };

  std::vector<std::uint64_t> header_;
  std::deque<Piece> pieces_;
  std::size_t size_ = 0;
};

// 0 if the message has none.
std::uint64_t tag_of(Bytes message);

// `adopt` turns a part of the message into the object that stands for it from now on.
nb::object unpickle(Bytes message, const std::function<nb::object(Bytes)>& adopt);

}  // namespace shmq::python
