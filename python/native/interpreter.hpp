// The ways into and out of the Python interpreter.
#pragma once

#include <cxxabi.h>
#include <nanobind/nanobind.h>
#include <shmq/shmq.h>
#include <unistd.h>

#include <cstddef>
#include <initializer_list>
#include <new>
#include <span>
#include <type_traits>

namespace shmq::python {

namespace nb = nanobind;

using Bytes = std::span<const std::byte>;

// From this length on, a copy is worth releasing the GIL for.
inline constexpr std::size_t kLongCopy = std::size_t{256} << 10;

// For anything that may take the GIL anew. Before 3.14, an exiting interpreter ends a daemon thread
// at that point with pthread_exit, whose unwinding would abort in nanobind, and run our destructors
// without the GIL. So the thread stops here for good, as it does in later versions.
template <class Body>
auto parking_at_exit(Body body) {
  try {
    return body();
  } catch (const abi::__forced_unwind&) {
    for (;;) pause();
  }
}

// `body` may not throw.
template <class Body>
auto without_gil(Body body) {
  PyThreadState* const thread = PyEval_SaveThread();
  const auto restore = [thread] { parking_at_exit([thread] { PyEval_RestoreThread(thread); }); };
  if constexpr (std::is_void_v<decltype(body())>) {
    body();
    restore();
  } else {
    const auto result = body();
    restore();
    return result;
  }
}

template <class Body>
auto copying(std::size_t bytes, Body body) {
  return bytes < kLongCopy ? body() : without_gil(body);
}

// Takes over a new reference from the C API, or throws the error that NULL stands for.
inline nb::object owned(PyObject* result) {
  if (result == nullptr) throw nb::python_error();
  return nb::steal(result);
}

// The last arguments go by keyword if there are `keywords`.
inline nb::object call(nb::handle function, std::initializer_list<PyObject*> arguments,
                       nb::handle keywords = {}) {
  const std::size_t positional = arguments.size() - (keywords.is_valid() ? nb::len(keywords) : 0);
  return owned(parking_at_exit([&] {
    return PyObject_Vectorcall(function.ptr(), arguments.begin(), positional, keywords.ptr());
  }));
}

// Runs the handlers of signals that have arrived, and throws what they raise.
inline void run_signal_handlers() {
  if (PyErr_CheckSignals() != 0) throw nb::python_error();
}

[[noreturn]] inline void raise(const nb::object& error) {
  PyErr_SetObject(error.type().ptr(), error.ptr());
  throw nb::python_error();
}

// Raises what the function of that name in shmq._errors makes of the arguments.
[[noreturn]] void fail(const char* function, std::initializer_list<PyObject*> arguments);

// Raises this thread's last error in the library.
[[noreturn]] void fail(shmq_status status);

inline void check(shmq_status status) {
  if (status != SHMQ_OK) fail(status);
}

// For a function that CPython calls without nanobind. `body` returns an nb::object.
template <class Body>
PyObject* translating_errors(Body body) {
  try {
    return body().release().ptr();
  } catch (nb::python_error& error) {
    error.restore();
  } catch (const std::bad_alloc&) {
    PyErr_NoMemory();
  } catch (const std::exception& error) {
    PyErr_SetString(PyExc_ValueError, error.what());
  }
  return nullptr;
}

// PyMethodDef has one type for every signature, and its flags tell which it is.
template <class Function>
PyCFunction as_method(Function* function) {
  return reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(function));
}

// The memory of a bytes-like object, which cannot move or shrink meanwhile.
class Buffer {
 public:
  explicit Buffer(nb::handle object) {
    if (PyObject_GetBuffer(object.ptr(), &buffer_, PyBUF_SIMPLE) != 0) throw nb::python_error();
  }
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;
  ~Buffer() { PyBuffer_Release(&buffer_); }

  [[nodiscard]] Bytes bytes() const {
    return {static_cast<const std::byte*>(buffer_.buf), static_cast<std::size_t>(buffer_.len)};
  }

 private:
  Py_buffer buffer_{};
};

nb::object to_bytes(Bytes bytes);
nb::object to_bytearray(Bytes bytes);

// What we call in Python. Set when the module is imported, and never freed.
struct Imports {
  nb::handle errors;           // shmq._errors
  nb::handle dumps;            // pickle.dumps
  nb::handle loads;            // pickle.loads
  nb::handle protocol;         // 5
  nb::handle buffers_keyword;  // ("buffers",)

  void load();
};

extern Imports imports;

}  // namespace shmq::python
