#include "hot_calls.hpp"

#include <array>
#include <new>

namespace shmq::python {
namespace {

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

struct DeliveryObject {
  PyObject base;
  Delivery delivery;
};

PyTypeObject* delivery_type = nullptr;

Delivery& delivery_in(PyObject* object) {
  return reinterpret_cast<DeliveryObject*>(object)->delivery;
}

void free_delivery(PyObject* object) {
  delivery_in(object).~Delivery();
  PyObject_Free(object);
  Py_DECREF(delivery_type);
}

PyObject* read_item(PyObject* object, void* /*closure*/) {
  return translating_errors([&] { return delivery_in(object).consume(); });
}

// Each takes `block` and `timeout` as its last two arguments.
template <Py_ssize_t Count, nb::object (*Body)(Channel&, nb::handle, std::int64_t)>
PyMethodDef method(const char* name) {
  const auto function = +[](PyObject* self, PyObject* const* arguments, Py_ssize_t count) {
    return translating_errors([&] {
      if (count != Count) throw nb::value_error("that is the wrong number of arguments");
      const std::int64_t timeout = to_timeout(arguments[Count - 2], arguments[Count - 1]);
      return Body(*nb::inst_ptr<Channel>(self), arguments[0], timeout);
    });
  };
  // By way of void*, since METH_FASTCALL has another signature than the field.
  return {name, reinterpret_cast<PyCFunction>(reinterpret_cast<void*>(function)), METH_FASTCALL,
          nullptr};
}

Bytes bytes_in(nb::handle bytes) {
  return std::as_bytes(std::span(PyBytes_AS_STRING(bytes.ptr()),
                                 static_cast<std::size_t>(PyBytes_GET_SIZE(bytes.ptr()))));
}

nb::object send(Channel& channel, nb::handle message, std::int64_t timeout) {
  if (PyBytes_CheckExact(message.ptr())) {
    channel.send(bytes_in(message), timeout);
  } else if (nb::isinstance<Packet>(message)) {
    channel.send(*nb::inst_ptr<Packet>(message), timeout);
  } else {
    channel.send(Buffer(message).bytes(), timeout);
  }
  return nb::none();
}

nb::object put_if_plain(Channel& channel, nb::handle item, std::int64_t timeout) {
  const nb::object pickled = pickle_if_plain(item);
  if (!pickled.is_none()) channel.send(bytes_in(pickled), timeout);
  return nb::bool_(!pickled.is_none());
}

nb::object get(Channel& channel, nb::handle /*block*/, std::int64_t timeout) {
  return to_python(channel.get(timeout));
}

nb::object get_bytes(Channel& channel, nb::handle /*block*/, std::int64_t timeout) {
  return to_python(channel.get_bytes(timeout));
}

}  // namespace

PyMethodDef* hot_methods() {
  static std::array methods{method<3, send>("send"), method<3, put_if_plain>("put_if_plain"),
                            method<2, get>("get"), method<2, get_bytes>("get_bytes"),
                            PyMethodDef{}};
  return methods.data();
}

void bind_delivery(nb::module_& module) {
  static std::array attributes{PyGetSetDef{"item", read_item, nullptr, nullptr, nullptr},
                               PyGetSetDef{}};
  std::array slots{PyType_Slot{Py_tp_dealloc, reinterpret_cast<void*>(free_delivery)},
                   PyType_Slot{Py_tp_getset, attributes.data()}, PyType_Slot{}};
  PyType_Spec specification{"shmq._core.Delivery", sizeof(DeliveryObject), 0,
                            Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION, slots.data()};
  nb::object type = owned(PyType_FromSpec(&specification));
  module.attr("Delivery") = type;
  delivery_type = reinterpret_cast<PyTypeObject*>(type.release().ptr());
}

nb::object to_python(Delivery delivery) {
  nb::object object =
      owned(reinterpret_cast<PyObject*>(PyObject_New(DeliveryObject, delivery_type)));
  new (&delivery_in(object.ptr())) Delivery(std::move(delivery));
  return object;
}

}  // namespace shmq::python
