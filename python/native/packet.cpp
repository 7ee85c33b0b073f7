#include "packet.hpp"

#include <marshal.h>

#include <algorithm>
#include <cstring>

namespace shmq::python {
namespace {

constexpr std::uint64_t kMagic = 0x31'79'70'71'6d'68'73'00;         // "\0shmqpy1"
constexpr std::uint64_t kMarshalMagic = 0x31'6d'70'71'6d'68'73'00;  // "\0shmqpm1"
constexpr std::byte kStartOfPickle{0x80};                           // the PROTO opcode
enum HeaderWord : std::size_t { kMagicWord, kTagWord, kCountWord, kFirstLengthWord };

std::size_t start_of_part(std::size_t end_of_last) {
  constexpr std::size_t kAlignment = 64;
  return (end_of_last + kAlignment - 1) & ~(kAlignment - 1);
}

class PlainnessCheck {
 public:
  bool passes(PyObject* item) {
    constexpr Py_ssize_t kCostOfObject = 64;
    if (!spend(kCostOfObject)) return false;
    if (PyLong_CheckExact(item) || PyFloat_CheckExact(item) || PyBool_Check(item) ||
        item == Py_None) {
      return true;
    }
    if (PyUnicode_CheckExact(item)) return spend(PyUnicode_GetLength(item));
    if (PyBytes_CheckExact(item)) return spend(PyBytes_GET_SIZE(item));
    if (PyTuple_CheckExact(item) || PyList_CheckExact(item)) {
      PyObject** const elements = PySequence_Fast_ITEMS(item);
      return std::all_of(elements, elements + PySequence_Fast_GET_SIZE(item),
                         [this](PyObject* element) { return passes(element); });
    }
    if (PyDict_CheckExact(item)) return entries_pass(item);
    has_names_ = true;
    return is_pickled_by_name(item);
  }

  // Whether it has met a function or a class.
  [[nodiscard]] bool has_names() const { return has_names_; }

 private:
  // This also ends the walk through a list that holds itself.
  bool spend(Py_ssize_t bytes) { return (budget_ -= bytes) >= 0; }

  bool entries_pass(PyObject* dict) {
    PyObject* key = nullptr;
    PyObject* value = nullptr;
    for (Py_ssize_t position = 0; PyDict_Next(dict, &position, &key, &value) != 0;) {
      if (!passes(key) || !passes(value)) return false;
    }
    return true;
  }

  static bool is_pickled_by_name(PyObject* item) {
    if (!PyCFunction_CheckExact(item)) return PyFunction_Check(item) || PyType_CheckExact(item);
    PyObject* const owner = PyCFunction_GET_SELF(item);
    return owner != nullptr && PyModule_CheckExact(owner);
  }

  Py_ssize_t budget_ = kLargeBuffer;
  bool has_names_ = false;
};

nb::object marshal(nb::handle item) {
  const nb::object body = owned(PyMarshal_WriteObjectToString(item.ptr(), Py_MARSHAL_VERSION));
  const auto length = static_cast<std::size_t>(PyBytes_GET_SIZE(body.ptr()));
  nb::object message = owned(
      PyBytes_FromStringAndSize(nullptr, static_cast<Py_ssize_t>(sizeof kMarshalMagic + length)));
  char* const start = PyBytes_AS_STRING(message.ptr());
  std::memcpy(start, &kMarshalMagic, sizeof kMarshalMagic);
  std::memcpy(start + sizeof kMarshalMagic, PyBytes_AS_STRING(body.ptr()), length);
  return message;
}

nb::object unmarshal(Bytes message) {
  const Bytes body = message.subspan(sizeof kMarshalMagic);
  return owned(
      PyMarshal_ReadObjectFromString(reinterpret_cast<const char*>(body.data()), std::ssize(body)));
}

[[noreturn]] void fail_not_pickled(Bytes message) {
  fail("not_pickled", {to_bytes(message).ptr()});
}

// Each word is read once: whoever may write the segment can change it under us.
std::uint64_t word_at(Bytes message, std::size_t index) {
  std::uint64_t word = 0;
  if (index < message.size() / sizeof word) {
    std::memcpy(&word, message.data() + (index * sizeof word), sizeof word);
  }
  return word;
}

// For pickle.loads alone, which keeps no reference to it.
nb::object borrowed(Bytes pickle) {
  if (pickle.size() < kLargeBuffer) return to_bytes(pickle);
  char* const start = const_cast<char*>(reinterpret_cast<const char*>(pickle.data()));
  return owned(PyMemoryView_FromMemory(start, std::ssize(pickle), PyBUF_READ));
}

std::vector<Bytes> parts_of(Bytes message) {
  const std::uint64_t count = word_at(message, kCountWord);
  if (word_at(message, kMagicWord) != kMagic || count == 0 || count > message.size()) {
    fail_not_pickled(message);
  }
  std::vector<Bytes> parts;
  std::size_t end = (kFirstLengthWord + count) * sizeof count;
  for (std::size_t part = 0; part < count; ++part) {
    const std::size_t start = start_of_part(end);
    const std::uint64_t length = word_at(message, kFirstLengthWord + part);
    if (start > message.size() || length > message.size() - start) fail_not_pickled(message);
    parts.push_back(message.subspan(start, length));
    end = start + length;
  }
  return parts;
}

}  // namespace

nb::object encode_if_plain(nb::handle item, Audience audience) {
  PlainnessCheck plainness;
  if (!plainness.passes(item.ptr())) return nb::none();
  if (audience == Audience::this_python && !plainness.has_names()) return marshal(item);
  return call(imports.dumps, {item.ptr(), imports.protocol.ptr()});
}

Packet::Packet(const nb::list& chunks, const nb::list& buffers, std::uint64_t tag) {
  if (!buffers.empty() || tag != 0) {
    header_ = {kMagic, tag, buffers.size() + 1};
    header_.resize(kFirstLengthWord + buffers.size() + 1);
    size_ = start_of_part(header_.size() * sizeof kMagic);
  }
  const auto add = [this](nb::handle object, std::size_t offset, std::size_t part) {
    Piece& piece = pieces_.emplace_back(object);
    piece.offset = offset;
    size_ = offset + piece.buffer.bytes().size();
    if (!header_.empty()) header_[kFirstLengthWord + part] += piece.buffer.bytes().size();
  };
  for (const nb::handle chunk : chunks) add(chunk, size_, 0);
  std::size_t part = 0;
  for (const nb::handle buffer : buffers) add(buffer, start_of_part(size_), ++part);
}

void Packet::write_to(std::byte* message) const {
  std::byte* end = std::ranges::copy(std::as_bytes(std::span(header_)), message).out;
  for (const Piece& piece : pieces_) {
    const Bytes bytes = piece.buffer.bytes();
    std::fill(end, message + piece.offset, std::byte{0});
    std::memcpy(message + piece.offset, bytes.data(), bytes.size());
    end = message + piece.offset + bytes.size();
  }
}

std::uint64_t tag_of(Bytes message) {
  return word_at(message, kMagicWord) == kMagic ? word_at(message, kTagWord) : 0;
}

nb::object unpickle(Bytes message, const std::function<nb::object(Bytes)>& adopt) {
  if (word_at(message, kMagicWord) == kMarshalMagic) return unmarshal(message);
  if (!message.empty() && message[0] == kStartOfPickle) {
    return call(imports.loads, {borrowed(message).ptr()});
  }
  const std::vector<Bytes> parts = parts_of(message);
  if (parts.size() == 1) return call(imports.loads, {borrowed(parts[0]).ptr()});
  nb::list buffers;
  for (const Bytes buffer : std::span(parts).subspan(1)) buffers.append(adopt(buffer));
  return call(imports.loads, {borrowed(parts[0]).ptr(), buffers.ptr()}, imports.buffers_keyword);
}

}  // namespace shmq::python
