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
                            .load_lost = amounts("load_lost_mw"),
                            .delivered = amounts("delivered_mw"),
                            .checked = to_fill<std::int32_t>(outcomes, "contingencies_checked", count),
                            .newly_skipped = to_fill<std::int32_t>(outcomes, "contingencies_newly_skipped", count)};
    interruptibly([&](Interrupt& interrupt) {
        problem.sweep(*source, start, count, threads, interrupt, table, timed ? &profile : nullptr);
    });
    return profile;
}

Scenario only_scenario(const AnyProblem& problem, const py::object& scenarios) {
    return Source(scenarios, problem.grid(), 0, 1).at(0);
}

Report solve_atc(AnyProblem& problem, const py::object& scenarios, const py::function& solve_qp,
                 const py::object& arrays, int threads, const py::object& progress, bool accepts_violations) {
    const Scenario scenario = only_scenario(problem, scenarios);
    const FlowTable table = flow_table(arrays, problem.grid(), 1);
    const OutsideSolver outside = [&](PlainQp& qp, bool last_resort) {
        py::gil_scoped_acquire acquire;
        const py::object copy = py::cast(qp, py::return_value_policy::copy);
        const auto result = solve_qp(copy, last_resort).cast<QpResult>();
        qp = copy.cast<PlainQp>();
        return result;
    };
    return interruptibly(
        [&](Interrupt& interrupt) {
            return problem.atc(scenario, {std::max(threads, 1), accepts_violations, outside}, &table, interrupt);
        },
        progress);
}

Audit audit(AnyProblem& problem, const py::object& scenarios, const Array<double>& given, const py::object& arrays,
            int threads, const py::object& progress) {
    const Scenario scenario = only_scenario(problem, scenarios);
    const FlowTable table = flow_table(arrays, problem.grid(), 1);
    const std::vector<double> changes = numbers(given, problem.participant_count());
    return interruptibly(
        [&](Interrupt& interrupt) { return problem.audit(scenario, changes, std::max(threads, 1), table, interrupt); },
        progress);
}

Curve curve(AnyProblem& problem, const py::object& scenarios, const Array<double>& given,
            const std::vector<double>& shares, const py::object& arrays) {
    const Scenario scenario = only_scenario(problem, scenarios);
    const FlowTable table = flow_table(arrays, problem.grid(), length(shares));
    const std::vector<double> changes = numbers(given, problem.participant_count());
    require(!shares.empty() && std::ranges::is_sorted(shares), "shares");
    return interruptibly(
        [&](Interrupt& interrupt) { return problem.curve(scenario, changes, shares, table, interrupt); });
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
        .def_readonly("load_lost_mw", &Answer::load_lost)
        .def_readonly("delivered_mw", &Answer::delivered)
        .def_readonly("contingencies_checked", &Answer::checked)
        .def_readonly("contingencies_newly_skipped", &Answer::newly_skipped);
    py::class_<Report::Limit>(module, "ReportedLimit")
        .def_readonly("code", &Report::Limit::code)
        .def_readonly("level", &Report::Limit::level)
        .def_readonly("bound", &Report::Limit::bound)
        .def_readonly("price", &Report::Limit::price);
    py::class_<Report::Loading>(module, "Loading")
        .def_readonly("code", &Report::Loading::code)
        .def_readonly("before", &Report::Loading::before)
        .def_readonly("after", &Report::Loading::after)
        .def_readonly("rating", &Report::Loading::rating)
        .def_readonly("factor", &Report::Loading::factor);
    py::class_<LimitReadings>(module, "LimitReadings")
        .def_property_readonly("codes", as_array(&LimitReadings::codes))
        .def_property_readonly("levels", as_array(&LimitReadings::levels))
        .def_property_readonly("bounds", as_array(&LimitReadings::bounds));
    py::class_<Report>(module, "Report")
        .def_readonly("answer", &Report::answer)
        .def_readonly("limits", &Report::limits)
        .def_readonly("loadings", &Report::loadings)
        .def_readonly("flowgates", &Report::flowgates)
        .def_readonly("skipped_outages", &Report::skipped_outages)
        .def_readonly("collapse_outage", &Report::collapse_outage)
        .def_readonly("worsened", &Report::worsened)
        .def_readonly("broken_angles", &Report::broken_angles)
        .def_readonly("nodes_beyond_q_range", &Report::nodes_beyond_q_range)
        .def_readonly("slack_units", &Report::slack_units)
        .def_readonly("slack_outputs", &Report::slack_outputs)
        .def_property_readonly("participant_changes", as_array(&Report::participant_changes));
    py::class_<Audit>(module, "Audit")
        .def_readonly("converged", &Audit::converged)
        .def_readonly("violations", &Audit::violations)
        .def_readonly("worst_branch", &Audit::worst_branch)
        .def_readonly("worst_voltage", &Audit::worst_voltage)
        .def_readonly("unsolved_outages", &Audit::unsolved_outages);
    py::class_<BaseCaseFindings>(module, "BaseCaseFindings")
        .def_readonly("violations", &BaseCaseFindings::violations)
        .def_readonly("skipped_outages", &BaseCaseFindings::skipped_outages)
        .def_readonly("unsolved_outages", &BaseCaseFindings::unsolved_outages)
        .def_readonly("checked", &BaseCaseFindings::checked);
    py::class_<Curve>(module, "Curve")
        .def_property_readonly("transfer", as_array(&Curve::transfer))
        .def_property_readonly("delivered", as_array(&Curve::delivered));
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
        auto& problem = owner.cast<AnyProblem&>();
        const Scenario scenario = Source(scenarios, problem.grid(), index, 1).at(index);
        return new BoundProbe{owner, problem.grid(), interruptibly([&](Interrupt& interrupt) {
                                  return problem.make_probe(scenario, interrupt);
                              })};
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
        py::gil_scoped_release release;
        return kernels().make_problem(model, std::move(study));
    };
    const auto findings = [](AnyProblem& problem, int threads, const py::object& progress) {
        return interruptibly(
            [&](Interrupt& interrupt) { return problem.base_case_findings(std::max(threads, 1), interrupt); },
            progress);
    };
    const auto warm_up = [](AnyProblem& problem, int threads, const py::object& progress) {
        return interruptibly([&](Interrupt& interrupt) { return problem.warm_up(std::max(threads, 1), interrupt); },
                             progress);
    };
    py::class_<AnyProblem>(module, "Problem")
        .def(py::init(make))
        .def("base_case_findings", findings)
        .def("warm_up", warm_up)
        .def("atc", &solve_atc, py::arg("scenario"), py::arg("outside"), py::arg("arrays"), py::kw_only(),
             py::arg("threads"), py::arg("progress"), py::arg("accepts_violations"))
        .def("audit", &audit)
        .def("curve", &curve)
        .def("sweep", &sweep);
    module.def("share_proportionally", &share_proportionally);
    bind_results(module);
    bind_probe(module);
}

}  // namespace atcfast
