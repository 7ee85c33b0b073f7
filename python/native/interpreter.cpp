#include "interpreter.hpp"

#include <cstring>

namespace shmq::python {

Imports imports;

void Imports::load() {
  constexpr int kProtocolWithBuffers = 5;
  const nb::module_ pickle = nb::module_::import_("pickle");
  errors = nb::module_::import_("shmq._errors").release();
  dumps = nb::getattr(pickle, "dumps").release();
  loads = nb::getattr(pickle, "loads").release();
  protocol = nb::int_(kProtocolWithBuffers).release();
  buffers_keyword = nb::make_tuple("buffers").release();
}

void fail(const char* function, std::initializer_list<PyObject*> arguments) {
  raise(call(nb::getattr(imports.errors, function), arguments));
}

void fail(shmq_status status) {
  const nb::object text = owned(PyUnicode_DecodeFSDefault(shmq_last_error()));
  fail("from_status", {nb::str(shmq_status_name(status)).ptr(), text.ptr()});
}

namespace {

void copy_to(char* destination, Bytes bytes) {
  copying(bytes.size(), [&] { std::memcpy(destination, bytes.data(), bytes.size()); });
}

}  // namespace

nb::object to_bytes(Bytes bytes) {
  nb::object result = owned(PyBytes_FromStringAndSize(nullptr, std::ssize(bytes)));
  copy_to(PyBytes_AS_STRING(result.ptr()), bytes);
  return result;
}

nb::object to_bytearray(Bytes bytes) {
  nb::object result = owned(PyByteArray_FromStringAndSize(nullptr, std::ssize(bytes)));
  copy_to(PyByteArray_AS_STRING(result.ptr()), bytes);
  return result;
}

}  // namespace shmq::python
