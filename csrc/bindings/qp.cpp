// The reduced OPF's QP, for outside solvers and for tests of the kernels' own.
#include "bindings/common.hpp"

namespace atcfast {
namespace {

PlainQp make_qp(const Array<double>& gain, const Array<double>& reach, const Array<double>& lower,
                const Array<double>& upper, const Array<double>& rows, const Array<double>& bounds,
                const Array<int>& kinds) {
    const size_t n = gain.size(), m = kinds.size();
    require(n > 0, "sizes");
    return {numbers(gain, n),
            numbers(reach, n),
            numbers(lower, n),
            numbers(upper, n),
            numbers(rows, m * n),
            numbers(bounds, m),
            {kinds.data(), kinds.data() + m},
            {},
            {}};
}

}  // namespace

void bind_qp(py::module_& module) {
    const auto rows = [](const PlainQp& qp) {
        return Array<double>({length(qp.bounds), length(qp.gain)}, qp.rows.data());
    };
    const auto set_answer = [](PlainQp& qp, const Array<double>& multipliers, const Array<double>& solution) {
        qp.multipliers = numbers(multipliers, qp.bounds.size());
        qp.solution = numbers(solution, qp.gain.size());
    };
    py::class_<PlainQp>(module, "Qp")
        .def(py::init(&make_qp), py::kw_only(), py::arg("gain"), py::arg("reach"), py::arg("lower"), py::arg("upper"),
             py::arg("rows"), py::arg("bounds"), py::arg("kinds"))
        .def_property_readonly("gain", as_array(&PlainQp::gain))
        .def_property_readonly("reach", as_array(&PlainQp::reach))
        .def_property_readonly("lower", as_array(&PlainQp::lower))
        .def_property_readonly("upper", as_array(&PlainQp::upper))
        .def_property_readonly("bounds", as_array(&PlainQp::bounds))
        .def_property_readonly("kinds", as_array(&PlainQp::kinds))
        .def_property_readonly("multipliers", as_array(&PlainQp::multipliers))
        .def_property_readonly("solution", as_array(&PlainQp::solution))
        .def_property_readonly("rows", rows)
        .def("set_answer", set_answer, py::kw_only(), py::arg("multipliers"), py::arg("solution"))
        .def("solve", [](PlainQp& qp) { return kernels().solve_qp(qp); });
}

}  // namespace atcfast
