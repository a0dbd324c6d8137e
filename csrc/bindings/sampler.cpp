#include <algorithm>
#include <limits>
#include <stdexcept>
#include <tuple>

#include "bindings/common.hpp"

namespace atcfast {
namespace {

using Rows = std::vector<int>;
using Values = std::vector<double>;

// The tuples hold the fields of LoadArea, WindSite and SolarSite in order.
BoundSampler make_sampler(std::uint64_t seed, Values load_mw, double system_sigma,
                          const std::vector<std::tuple<double, Rows, Values>>& areas,
                          const std::vector<std::tuple<Rows, Values, double, double, Values, Values, bool>>& wind,
                          const std::vector<std::tuple<Rows, Values, double, double>>& solar,
                          std::array<Values, 4> outage_rates) {
    Uncertainty model{std::move(load_mw), system_sigma, {}, {}, {}, std::move(outage_rates)};
    for (const auto& [sigma, buses, bus_sigma] : areas) model.areas.push_back({sigma, buses, bus_sigma});
    for (const auto& [units, capacity_mw, shape, scale, speeds, shares, cubic] : wind)
        model.wind.push_back({{units, capacity_mw}, shape, scale, speeds, shares, cubic});
    for (const auto& [units, capacity_mw, alpha, beta] : solar)
        model.solar.push_back({{units, capacity_mw}, alpha, beta});
    return {kernels().make_sampler(std::move(model), seed)};
}

// Samples start to start + count - 1, as (load_mw or None, gen_mw or None, four of (offsets, rows)).
py::tuple samples(const BoundSampler& bound, std::int64_t start, py::ssize_t count) {
    const Sampler& sampler = *bound.sampler;
    if (start < 0 || count < 0 || start > std::numeric_limits<std::int64_t>::max() - count)
        throw std::invalid_argument("sampler: the range of samples is out of bounds");
    const auto buses = static_cast<py::ssize_t>(sampler.draws_loads() ? sampler.bus_count() : 0);
    const auto units = static_cast<py::ssize_t>(sampler.draws_outputs() ? sampler.unit_count() : 0);
    py::array_t<double> load_mw({count, buses}), gen_mw({count, units});
    double *next_load = load_mw.mutable_data(), *next_output = gen_mw.mutable_data();
    std::array<std::vector<std::int64_t>, 4> offsets{{{0}, {0}, {0}, {0}}};
    std::array<Rows, 4> rows;
    {
        py::gil_scoped_release release;
        Scenario scenario;
        const Rows* const lists[] = {&scenario.branch_outages, &scenario.gen_outages, &scenario.converter_outages,
                                     &scenario.dc_branch_outages};
        for (std::int64_t index = start; index < start + count; ++index) {
            sampler.injections(index, scenario);
            sampler.outages(index, scenario);
            next_load = std::ranges::copy(scenario.load_mw, next_load).out;
            next_output = std::ranges::copy(scenario.gen_mw, next_output).out;
            for (std::size_t kind = 0; kind < rows.size(); ++kind) {
                rows[kind].insert(rows[kind].end(), lists[kind]->begin(), lists[kind]->end());
                offsets[kind].push_back(static_cast<std::int64_t>(rows[kind].size()));
            }
        }
    }
    py::list outages;
    for (std::size_t kind = 0; kind < rows.size(); ++kind)
        outages.append(py::make_tuple(copied(offsets[kind]), copied(rows[kind])));
    return py::make_tuple(buses ? py::object(load_mw) : py::none(), units ? py::object(gen_mw) : py::none(), outages);
}

}  // namespace

void bind_sampler(py::module_& m) {
    py::class_<BoundSampler>(m, "Sampler")
        .def(py::init(&make_sampler), py::arg("seed"), py::arg("load_mw"), py::arg("system_sigma"), py::arg("areas"),
             py::arg("wind"), py::arg("solar"), py::arg("outage_rates"))
        .def("samples", &samples, py::arg("start"), py::arg("count"));
}

}  // namespace atcfast
