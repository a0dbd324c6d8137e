#include "bindings/common.hpp"

namespace atcfast {
namespace {

void read_movers(const py::object& setup, const Grid& grid, Study& study) {
    const Columns movers(setup.attr("movers"), "kind");
    movers.fill(study.movers, &Mover::kind, "kind", 0, 6);
    movers.fill(study.movers, &Mover::variable, "variable", 0, 2 * grid.node_count());
    movers.fill(study.movers, &Mover::element, "element");
    movers.fill(study.movers, &Mover::participation, "participation");
    movers.fill(study.movers, &Mover::lower, "lower");
    movers.fill(study.movers, &Mover::upper, "upper");
    for (const Mover& mover : study.movers) {
        const int element = mover.element;
        if (mover.kind <= Mover::Kind::sink_unit)
            require(element >= 0 && element < length(grid.units) && grid.units[element].live &&
                        mover.variable == 2 * grid.units[element].node,
                    "movers");
        if (mover.kind >= Mover::Kind::converter_setpoint)
            require(element >= 0 && element < length(grid.converters), "movers");
    }
    study.control_starts = Columns(setup, "control_starts").indices("control_starts", 0, movers.size + 1);
    const auto& starts = study.control_starts;
    require(starts.size() > 1 && starts.front() == 0 && starts.back() == movers.size &&
                std::ranges::adjacent_find(starts, std::greater_equal{}) == starts.end(),
            "control_starts");
}

// See atcfast/transfer/setup.py for the fields.
Study read_study(const py::object& setup, const Grid& grid) {
    Study study;
    for (auto [flag, name] : {std::pair{&study.mva_limits, "mva_limits"},
                              {&study.reactive_limits, "reactive_limits"},
                              {&study.keep_broken_limits, "keep_broken_limits"},
                              {&study.maximise_interface, "maximise_interface"}})
        *flag = setup.attr(name).cast<bool>();
    study.given_etc = setup.attr("given_etc").cast<double>();
    study.margins = setup.attr("margins").cast<double>();
    const auto read = [&]<class T>(std::vector<T>& target, const char* name, int size) {
        const auto values = Columns(setup, name).get(name);
        require(length(values) == size, name);
        for (double value : values) target.push_back(static_cast<T>(value));
    };
    read(study.ratings, "ratings", grid.branch_count());
    read(study.contingency_ratings, "contingency_ratings", grid.branch_count());
    read(study.variable_lower, "variable_lower", 2 * grid.node_count());
    read(study.variable_upper, "variable_upper", 2 * grid.node_count());
    read(study.p_max, "p_max", length(grid.units));
    read(study.island_matters, "island_matters", grid.islands);
    read(study.island_is_balanced, "island_is_balanced", grid.islands);
    read_movers(setup, grid, study);

    const auto read_terms = [&](const char* name, Measure::Kind kind, int end) {
        const Columns terms(setup.attr(name), "index");
        const auto indices = terms.indices("index", 0, end);
        const auto signs = terms.get("sign");
        for (int i = 0; i < terms.size; ++i) study.interface.push_back({{kind, indices[i]}, signs[i]});
    };
    read_terms("interface_ends", Measure::Kind::flow_p, 2 * grid.branch_count());
    read_terms("interface_variables", Measure::Kind::variable, grid.has_dc_side() ? 2 * grid.node_count() : 0);

    const int outages = setup.attr("outage_count").cast<int>();
    const Columns opened(setup, "opened_slots");
    const auto slots = opened.indices("opened_slots", 0, grid.ac_branches),
               owners = opened.indices("opened_by", 0, outages);
    std::vector<std::pair<int, int>> pairs;
    for (int i = 0; i < opened.size; ++i) pairs.emplace_back(owners[i], slots[i]);
    study.contingencies = Groups(outages, pairs);
    return study;
}

py::tuple sweep(AnyProblem& problem, const py::object& scenarios, std::int64_t start, std::int64_t count, int threads,
                bool timed) {
    std::vector<double> seconds;
    const Source source(scenarios, problem.grid(), start, count);
    Array<std::uint8_t> status(count);
    Array<std::int64_t> limit(count);
    Array<double> atc(count), ttc(count), etc(count), transfer(count), lost(count);
    const AnswerTable table{status.mutable_data(), limit.mutable_data(),    atc.mutable_data(), ttc.mutable_data(),
                            etc.mutable_data(),    transfer.mutable_data(), lost.mutable_data()};
    interruptibly([&](Interrupt& interrupt) {
        problem.sweep(*source, start, count, threads, interrupt, table, timed ? &seconds : nullptr);
    });
    return py::make_tuple(status, limit, atc, ttc, etc, transfer, lost, copied(seconds));
}

py::tuple to_python(const Report& report) {
    py::list limits, loadings;
    for (const auto& [code, level, bound, price] : report.limits)
        limits.append(py::make_tuple(code, level, bound, price));
    for (const auto& [code, before, after, rating] : report.loadings)
        loadings.append(py::make_tuple(code, before, after, rating));
    const Answer& a = report.answer;
    return py::make_tuple(
        py::make_tuple(static_cast<int>(a.status), a.limit, a.atc, a.ttc, a.etc, a.transfer, a.load_lost), limits,
        loadings, copied(report.mover_changes), report.skipped_outages);
}

std::vector<double> numbers(const Array<double>& values, size_t count) {
    require(static_cast<size_t>(values.size()) == count, "sizes");
    return {values.data(), values.data() + count};
}

// See atcfast/transfer/outside_solvers.py for the call.
QpResult solve_outside(const py::function& solve, PlainQp& qp, bool last_resort) {
    py::gil_scoped_acquire acquire;
    const Array<double> rows({length(qp.bounds), length(qp.gain)}, qp.rows.data());
    const py::object answer = solve(copied(qp.gain), copied(qp.reach), copied(qp.lower), copied(qp.upper), rows,
                                    copied(qp.bounds), copied(qp.kinds), last_resort);
    if (!py::isinstance<py::tuple>(answer)) return answer.is_none() ? QpResult::stalled : QpResult::infeasible;
    const py::tuple parts(answer);
    qp.multipliers = numbers(py::object(parts[0]), qp.bounds.size());
    qp.solution = numbers(py::object(parts[1]), qp.gain.size());
    return QpResult::solved;
}

py::tuple solve_atc(AnyProblem& problem, const py::object& scenarios, const py::function& solve_qp,
                    const py::object& arrays) {
    const Scenario scenario = Source(scenarios, problem.grid(), 0, 1).at(0);
    const FlowTable table = flow_table(arrays, problem.grid(), 1);
    const OutsideSolver outside = [&](PlainQp& qp, bool last_resort) {
        return solve_outside(solve_qp, qp, last_resort);
    };
    return to_python(
        interruptibly([&](Interrupt& interrupt) { return problem.atc(scenario, outside, table, interrupt); }));
}

// The kernels' QP solver on its own, in the outside solver's terms.
py::tuple solve_qp(const Array<double>& gain, const Array<double>& reach, const Array<double>& lower,
                   const Array<double>& upper, const Array<double>& rows, const Array<double>& bounds,
                   const Array<int>& kinds) {
    const size_t n = gain.size(), m = kinds.size();
    require(n > 0, "sizes");
    PlainQp qp{numbers(gain, n),
               numbers(reach, n),
               numbers(lower, n),
               numbers(upper, n),
               numbers(rows, m * n),
               numbers(bounds, m),
               {kinds.data(), kinds.data() + m},
               {},
               {}};
    const QpResult result = kernels().solve_qp(qp);
    return py::make_tuple(static_cast<int>(result), copied(qp.multipliers), copied(qp.solution));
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
    const auto survey = [](BoundProbe& bound) {
        interruptibly([&](Interrupt& interrupt) { bound.probe->survey(interrupt); });
    };
    const auto move_to = [](BoundProbe& bound, const Array<double>& moves) {
        const std::vector<double> target = numbers(moves, moves.size());
        return interruptibly([&](Interrupt& interrupt) { return bound.probe->move_to(target, interrupt); });
    };
    const auto read = [](const BoundProbe& bound) {
        const ProbeReading r = bound.probe->read();
        return py::make_tuple(copied(r.lower), copied(r.upper), r.objective, copied(r.gradient), copied(r.is_balance),
                              copied(r.excess), copied(r.rows));
    };
    const auto finish = [](BoundProbe& bound, const py::object& arrays) {
        const FlowTable table = flow_table(arrays, bound.grid, 1);
        return to_python(interruptibly([&](Interrupt& interrupt) { return bound.probe->finish(table, interrupt); }));
    };
    py::class_<BoundProbe>(module, "Probe")
        .def(py::init(make))
        .def("start", start)
        .def("survey", survey)
        .def("move_to", move_to)
        .def("read", read)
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
    const auto ignored = [](const AnyProblem& problem) {
        const IgnoredLimits limits = problem.ignored_limits();
        return py::make_tuple(copied(limits.codes), copied(limits.levels), copied(limits.bounds));
    };
    py::class_<AnyProblem>(module, "Problem")
        .def(py::init(make))
        .def("ignored_limits", ignored)
        .def("atc", &solve_atc)
        .def("sweep", &sweep);
    module.def("solve_qp", &solve_qp);
    bind_probe(module);
}

}  // namespace atcfast
