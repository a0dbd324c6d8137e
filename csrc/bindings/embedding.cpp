// Engine.step. It goes through Python's own C interface, since pybind11's dispatch would cost more than a small
// grid's whole step.
#include <cstring>

#include "bindings/common.hpp"

namespace atcfast {
namespace {

// An argument in one of the plainest forms. Python puts any other into such a form, or says what is wrong with it.
class PlainArgument {
public:
    PlainArgument() = default;
    PlainArgument(const PlainArgument&) = delete;
    ~PlainArgument() { Py_XDECREF(view_); }

    bool read(PyObject* given, atcfast_values& values) {
        if (given == Py_None) return true;
        const Py_buffer* buffer = vector_of(given, "d");
        if (buffer) values = {static_cast<const double*>(buffer->buf), buffer->shape[0]};
        return buffer && buffer->len > 0;
    }

    bool read(PyObject* given, atcfast_rows& rows) {
        if (given == Py_None) return true;
        if (!PyList_CheckExact(given) && !PyTuple_CheckExact(given)) {
            const Py_buffer* buffer = vector_of(given, "lq");
            if (buffer) rows = {static_cast<const std::int64_t*>(buffer->buf), buffer->shape[0]};
            return buffer != nullptr;
        }
        rows = {listed_, PySequence_Fast_GET_SIZE(given)};
        if (rows.count > kMostListed) return false;
        for (std::int64_t i = 0; i < rows.count; ++i) {
            PyObject* row = PySequence_Fast_GET_ITEM(given, i);
            if (!PyLong_CheckExact(row)) return false;
            int overflow = 0;  // gives -1, which is no row
            listed_[i] = PyLong_AsLongLongAndOverflow(row, &overflow);
        }
        return true;
    }

private:
    static constexpr int kMostListed = 64;

    // A contiguous view or copy of a 1-D array of 8-byte items, in one of these formats.
    const Py_buffer* vector_of(PyObject* given, const char* formats) {
        view_ = PyMemoryView_GetContiguous(given, PyBUF_READ, 'C');
        if (!view_) {
            PyErr_Clear();
            return nullptr;
        }
        const Py_buffer* buffer = PyMemoryView_GET_BUFFER(view_);
        const bool fits = buffer->ndim == 1 && buffer->itemsize == 8 && std::strlen(buffer->format) == 1 &&
                          std::strchr(formats, buffer->format[0]) &&
                          reinterpret_cast<std::uintptr_t>(buffer->buf) % 8 == 0;
        return fits ? buffer : nullptr;
    }

    PyObject* view_ = nullptr;
    std::int64_t listed_[kMostListed];
};

struct OwnedStepper {
    py::object problem, step_type;
    std::unique_ptr<AnyStepper> stepper;
};

// Calling the named tuple's own constructor would run Python code in every step.
PyObject* as_step(const py::object& step_type, const atcfast_answer& a) {
    const auto fields = py::reinterpret_steal<py::object>(
        Py_BuildValue("((LLddddd))", static_cast<long long>(a.status_code), static_cast<long long>(a.limit_code),
                      a.atc_mw, a.ttc_mw, a.etc_mw, a.transfer_mw, a.load_lost_mw));
    return fields ? PyTuple_Type.tp_new(reinterpret_cast<PyTypeObject*>(step_type.ptr()), fields.ptr(), nullptr)
                  : nullptr;
}

// From the six fields of a Scenario to a Step, or to None if they are not plain or not valid.
PyObject* step_plainly(PyObject* capsule, PyObject* const* given, Py_ssize_t count) {
    atcfast_scenario s{};
    PlainArgument kept[6];
    if (count != 6 || !kept[0].read(given[0], s.load_mw) || !kept[1].read(given[1], s.gen_mw) ||
        !kept[2].read(given[2], s.branch_outages) || !kept[3].read(given[3], s.gen_outages) ||
        !kept[4].read(given[4], s.converter_outages) || !kept[5].read(given[5], s.dc_branch_outages))
        Py_RETURN_NONE;
    const auto& owned = *static_cast<OwnedStepper*>(PyCapsule_GetPointer(capsule, nullptr));
    try {
        atcfast_answer a{};
        if (interruptibly([&](Interrupt& interrupt) { return owned.stepper->step(s, interrupt, a); })) Py_RETURN_NONE;
        return as_step(owned.step_type, a);
    } catch (py::error_already_set& error) {
        error.restore();
    } catch (const std::bad_alloc&) {
        PyErr_NoMemory();
    } catch (const std::exception& error) {
        PyErr_SetString(PyExc_RuntimeError, error.what());
    }
    return nullptr;
}

struct BoundStepper {
    py::object step;         // the function above
    std::uintptr_t address;  // of an atcfast_engine that lives as long as that does
};

BoundStepper make_stepper(const py::object& problem, const py::type& step_type) {
    const auto fields =
        py::make_tuple("status_code", "limit_code", "atc_mw", "ttc_mw", "etc_mw", "transfer_mw", "load_lost_mw");
    require(PyType_IsSubtype(reinterpret_cast<PyTypeObject*>(step_type.ptr()), &PyTuple_Type) &&
                fields.equal(step_type.attr("_fields")),
            "fields of a step");
    static PyMethodDef method{"step", reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(&step_plainly)),
                              METH_FASTCALL, nullptr};
    auto* owned = new OwnedStepper{problem, step_type, problem.cast<AnyProblem&>().make_stepper()};
    const py::capsule capsule(owned, [](void* pointer) { delete static_cast<OwnedStepper*>(pointer); });
    const auto step = py::reinterpret_steal<py::object>(PyCFunction_New(&method, capsule.ptr()));
    if (!step) throw py::error_already_set();
    return {step, reinterpret_cast<std::uintptr_t>(owned->stepper->handle())};
}

}  // namespace

void bind_embedding(py::module_& module) {
    py::class_<BoundStepper>(module, "Stepper")
        .def(py::init(&make_stepper))
        .def_readonly("step", &BoundStepper::step)
        .def_readonly("address", &BoundStepper::address);
}

}  // namespace atcfast
