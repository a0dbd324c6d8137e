#include <algorithm>
#include <limits>
#include <stdexcept>

#include "bindings/common.hpp"

namespace atcfast {
namespace {

using Rows = std::vector<int>;

template <class T>
void read_field(const py::handle& owner, const char* name, T& target) {
    target = owner.attr(name).cast<T>();
}

void read_site(const py::handle& given, Site& site) {
    read_field(given, "units", site.units);
    read_field(given, "capacity_mw", site.capacity_mw);
}

// See atcfast/probabilistic/sampling.py for the fields.
BoundSampler make_sampler(const py::object& given, std::uint64_t seed) {
    Uncertainty model;
    read_field(given, "load_mw", model.load_mw);
    read_field(given, "system_sigma", model.system_sigma);
    read_field(given, "outage_rates", model.outage_rates);
    for (const py::handle& each : given.attr("areas")) {
        LoadArea& area = model.areas.emplace_back();
        read_field(each, "sigma", area.sigma);
        read_field(each, "buses", area.buses);
        read_field(each, "bus_sigma", area.bus_sigma);
    }
    for (const py::handle& each : given.attr("wind")) {
        WindSite& site = model.wind.emplace_back();
        read_site(each, site);
        read_field(each, "shape", site.shape);
        read_field(each, "scale", site.scale);
        read_field(each, "speeds", site.speeds);
        read_field(each, "shares", site.shares);
        read_field(each, "cubic", site.cubic);
    }
    for (const py::handle& each : given.attr("solar")) {
        SolarSite& site = model.solar.emplace_back();
        read_site(each, site);
        read_field(each, "alpha", site.alpha);
        read_field(each, "beta", site.beta);
    }
    return {kernels().make_sampler(std::move(model), seed)};
}

struct DrawnOutages {
    py::object offsets, rows;
};

struct DrawnSamples {
    py::object load_mw, gen_mw;  // None where nothing is drawn
    std::vector<DrawnOutages> outages;
};

DrawnSamples samples(const BoundSampler& bound, std::int64_t start, py::ssize_t count) {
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
    DrawnSamples drawn{buses ? py::object(load_mw) : py::none(), units ? py::object(gen_mw) : py::none(), {}};
    for (std::size_t kind = 0; kind < rows.size(); ++kind)
        drawn.outages.push_back({copied(offsets[kind]), copied(rows[kind])});
    return drawn;
}

}  // namespace

void bind_sampler(py::module_& module) {
    py::class_<DrawnOutages>(module, "DrawnOutages")
        .def_readonly("offsets", &DrawnOutages::offsets)
        .def_readonly("rows", &DrawnOutages::rows);
    py::class_<DrawnSamples>(module, "DrawnSamples")
        .def_readonly("load_mw", &DrawnSamples::load_mw)
        .def_readonly("gen_mw", &DrawnSamples::gen_mw)
        .def_readonly("outages", &DrawnSamples::outages);
    py::class_<BoundSampler>(module, "Sampler").def(py::init(&make_sampler)).def("samples", &samples);
}

}  // namespace atcfast
