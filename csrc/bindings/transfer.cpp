#include "bindings/common.hpp"

namespace atcfast {
namespace {

std::vector<PhaseTime> sweep(AnyProblem& problem, const py::object& scenarios, std::int64_t start, std::int64_t count,
                             int threads, const py::object& outcomes, bool timed) {
    std::vector<PhaseTime> profile;
    const Source source(scenarios, problem.grid(), start, count);
    const auto amounts = [&](const char* name) { return to_fill<double>(outcomes, name, count); };
    const AnswerTable table{.status = to_fill<std::uint8_t>(outcomes, "status_code", count),
                            .limit = to_fill<std::int64_t>(outcomes, "limit_code", count),
                            .atc = amounts("atc_mw"),
                            .ttc = amounts("ttc_mw"),
                            .etc = amounts("etc_mw"),
                            .transfer = amounts("transfer_mw"),
                            .load_lost = amounts("load_lost_mw")};
    interruptibly([&](Interrupt& interrupt) {
        problem.sweep(*source, start, count, threads, interrupt, table, timed ? &profile : nullptr);
    });
    return profile;
}

Report solve_atc(AnyProblem& problem, const py::object& scenarios, const py::function& solve_qp,
                 const py::object& arrays) {
    const Scenario scenario = Source(scenarios, problem.grid(), 0, 1).at(0);
    const FlowTable table = flow_table(arrays, problem.grid(), 1);
    const OutsideSolver outside = [&](PlainQp& qp, bool last_resort) {
        py::gil_scoped_acquire acquire;
        const py::object copy = py::cast(qp, py::return_value_policy::copy);
        const auto result = solve_qp(copy, last_resort).cast<QpResult>();
        qp = copy.cast<PlainQp>();
        return result;
    };
    return interruptibly([&](Interrupt& interrupt) { return problem.atc(scenario, outside, table, interrupt); });
}

struct Shares {
    std::vector<double> shares;
    double reach;
};

Shares share_proportionally(const Array<double>& room, const Array<double>& factors) {
    Shares side{std::vector<double>(room.size()), 0};
    side.reach =
        kernels().share_proportionally(numbers(room, room.size()), numbers(factors, room.size()), side.shares.data());
    return side;
}

void bind_results(py::module_& module) {
    py::class_<Answer>(module, "Answer")
        .def_readonly("status_code", &Answer::status)
        .def_readonly("limit_code", &Answer::limit)
        .def_readonly("atc_mw", &Answer::atc)
        .def_readonly("ttc_mw", &Answer::ttc)
        .def_readonly("etc_mw", &Answer::etc)
        .def_readonly("transfer_mw", &Answer::transfer)
        .def_readonly("load_lost_mw", &Answer::load_lost);
    py::class_<Report::Limit>(module, "ReportedLimit")
        .def_readonly("code", &Report::Limit::code)
        .def_readonly("level", &Report::Limit::level)
        .def_readonly("bound", &Report::Limit::bound)
        .def_readonly("price", &Report::Limit::price);
    py::class_<Report::Loading>(module, "Loading")
        .def_readonly("code", &Report::Loading::code)
        .def_readonly("before", &Report::Loading::before)
        .def_readonly("after", &Report::Loading::after)
        .def_readonly("rating", &Report::Loading::rating);
    py::class_<Report>(module, "Report")
        .def_readonly("answer", &Report::answer)
        .def_readonly("limits", &Report::limits)
        .def_readonly("loadings", &Report::loadings)
        .def_readonly("skipped_outages", &Report::skipped_outages)
        .def_property_readonly("participant_changes", as_array(&Report::participant_changes));
    py::class_<IgnoredLimits>(module, "IgnoredLimits")
        .def_property_readonly("codes", as_array(&IgnoredLimits::codes))
        .def_property_readonly("levels", as_array(&IgnoredLimits::levels))
        .def_property_readonly("bounds", as_array(&IgnoredLimits::bounds));
    py::class_<PhaseTime>(module, "PhaseTime")
        .def_readonly("phase", &PhaseTime::phase)
        .def_readonly("seconds", &PhaseTime::seconds);
    py::class_<Shares>(module, "Shares")
        .def_property_readonly("shares", as_array(&Shares::shares))
        .def_readonly("reach", &Shares::reach);
    py::class_<ProbeReading>(module, "ProbeReading")
        .def_readonly("objective", &ProbeReading::objective)
        .def_property_readonly("lower", as_array(&ProbeReading::lower))
        .def_property_readonly("upper", as_array(&ProbeReading::upper))
        .def_property_readonly("gradient", as_array(&ProbeReading::gradient))
        .def_property_readonly("is_balance", as_array(&ProbeReading::is_balance))
        .def_property_readonly("excess", as_array(&ProbeReading::excess))
        .def_property_readonly("rows", as_array(&ProbeReading::rows));
}

struct BoundProbe {
    py::object problem;
    const Grid& grid;
    std::unique_ptr<AnyProbe> probe;
};

void bind_probe(py::module_& module) {
    const auto make = [](const py::object& owner, const py::object& scenarios, std::int64_t index) {
        const auto& problem = owner.cast<const AnyProblem&>();
        return new BoundProbe{owner, problem.grid(),
                              problem.make_probe(Source(scenarios, problem.grid(), index, 1).at(index))};
    };
    const auto start = [](BoundProbe& bound) {
        return interruptibly([&](Interrupt& interrupt) { return bound.probe->start(interrupt); });
    };
    const auto analyse = [](BoundProbe& bound) {
        interruptibly([&](Interrupt& interrupt) { bound.probe->analyse_contingencies(interrupt); });
    };
    const auto move_to = [](BoundProbe& bound, const Array<double>& moves) {
        const std::vector<double> target = numbers(moves, moves.size());
        return interruptibly([&](Interrupt& interrupt) { return bound.probe->move_to(target, interrupt); });
    };
    const auto finish = [](BoundProbe& bound, const py::object& arrays) {
        const FlowTable table = flow_table(arrays, bound.grid, 1);
        return interruptibly([&](Interrupt& interrupt) { return bound.probe->finish(table, interrupt); });
    };
    py::class_<BoundProbe>(module, "Probe")
        .def(py::init(make))
        .def("start", start)
        .def("analyse_contingencies", analyse)
        .def("move_to", move_to)
        .def("read", [](const BoundProbe& bound) { return bound.probe->read(); })
        .def("finish", finish);
}

}  // namespace

void bind_transfer(py::module_& module) {
    const auto make = [](std::shared_ptr<AnyFlowModel> model, const py::object& setup) {
        require(model->weak_node < 0, "pivots");
        Study study = read_study(setup, model->grid());
        return interruptibly(
            [&](Interrupt& interrupt) { return kernels().make_problem(model, std::move(study), interrupt); });
    };
    py::class_<AnyProblem>(module, "Problem")
        .def(py::init(make))
        .def("ignored_limits", &AnyProblem::ignored_limits)
        .def("atc", &solve_atc)
        .def("sweep", &sweep);
    module.def("share_proportionally", &share_proportionally);
    bind_results(module);
    bind_probe(module);
}

}  // namespace atcfast
