#include "bindings/common.hpp"
#include "sweep/report.hpp"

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
                        mover.variable == 2 * grid.units[element].node, "movers");
        if (mover.kind >= Mover::Kind::converter_setpoint) require(element >= 0 && element < length(grid.converters), "movers");
    }
    study.control_starts = Columns(setup, "control_starts").indices("control_starts", 0, movers.size + 1);
    const auto& starts = study.control_starts;
    require(starts.size() > 1 && starts.front() == 0 && starts.back() == movers.size &&
                std::ranges::adjacent_find(starts, std::greater_equal{}) == starts.end(), "control_starts");
}

// See atcfast/transfer/setup.py for the fields.
Study read_study(const py::object& setup, const Grid& grid) {
    Study study;
    for (auto [flag, name] : {std::pair{&study.mva_limits, "mva_limits"}, {&study.reactive_limits, "reactive_limits"},
                              {&study.keep_broken_limits, "keep_broken_limits"}, {&study.maximise_interface, "maximise_interface"}})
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
    const auto slots = opened.indices("opened_slots", 0, grid.ac_branches), owners = opened.indices("opened_by", 0, outages);
    std::vector<std::pair<int, int>> pairs;
    for (int i = 0; i < opened.size; ++i) pairs.emplace_back(owners[i], slots[i]);
    study.contingencies = Groups(outages, pairs);
    return study;
}

py::tuple sweep(Problem& problem, const py::object& scenarios, std::int64_t start, std::int64_t count, int threads,
                std::vector<double>* phase_seconds) {
    const Source source(scenarios, problem.grid(), start, count);
    Array<std::uint8_t> status(count);
    Array<std::int64_t> limit(count);
    Array<double> atc(count), ttc(count), etc(count), transfer(count), lost(count);
    const AnswerTable table{status.mutable_data(), limit.mutable_data(),    atc.mutable_data(), ttc.mutable_data(),
                            etc.mutable_data(),    transfer.mutable_data(), lost.mutable_data()};
    interruptibly([&](Interrupt& interrupt) { problem.sweep(*source, start, count, threads, interrupt, table, phase_seconds); });
    return py::make_tuple(status, limit, atc, ttc, etc, transfer, lost);
}

py::tuple to_python(const Problem& problem, const Report& report) {
    py::list limits, loadings;
    for (const auto& [reading, price] : report.limits)
        limits.append(py::make_tuple(problem.limit_code(reading.id), reading.level, reading.bound, price));
    for (const BranchLoading& entry : report.loadings)
        loadings.append(py::make_tuple(problem.limit_code(entry.id), entry.before, entry.after, entry.rating));
    const Answer& a = report.answer;
    return py::make_tuple(py::make_tuple(static_cast<int>(a.status), a.limit, a.atc, a.ttc, a.etc, a.transfer, a.load_lost),
                          limits, loadings, copied(report.mover_changes), report.skipped_outages);
}

Array<double> unpacked(const Pack* packs, int count) { return copied(scalars(packs), count); }

void pack(const Array<double>& values, int count, std::vector<Pack>& packs) {
    require(values.size() == count, "values");
    packs.assign(packs_for(count), Pack{});
    std::copy_n(values.data(), count, scalars(packs.data()));
}

// solve(gain, reach, lower, upper, rows, bounds, kinds, last_resort) returns multipliers and a solution, None
// when it gives up, or False when the problem is infeasible.
Qp::Result solve_outside(const py::function& solve, Qp& qp, bool last_resort) {
    py::gil_scoped_acquire acquire;
    const int n = qp.variables, m = length(qp.rows);
    Array<double> matrix({m, n}), bounds(m);
    Array<int> kinds(m);
    for (int row = 0; row < m; ++row) {
        std::copy_n(scalars(qp.coefficients(row)), n, matrix.mutable_data(row));
        bounds.mutable_data()[row] = qp.rows[row].bound;
        kinds.mutable_data()[row] = static_cast<int>(qp.rows[row].kind);
    }
    const py::object answer = solve(unpacked(qp.gain.data(), n), unpacked(qp.reach.data(), n), unpacked(qp.lower.data(), n),
                                    unpacked(qp.upper.data(), n), matrix, bounds, kinds, last_resort);
    if (!py::isinstance<py::tuple>(answer)) return answer.is_none() ? Qp::Result::stalled : Qp::Result::infeasible;
    const auto [multipliers, solution] = answer.cast<std::pair<Array<double>, Array<double>>>();
    require(multipliers.size() == m, "multipliers");
    for (int row = 0; row < m; ++row) qp.rows[row].multiplier = multipliers.data()[row];
    pack(solution, n, qp.solution);
    return Qp::Result::solved;
}

py::tuple solve_atc(Problem& problem, const py::object& scenarios, const py::function& solve_qp, const py::object& arrays) {
    const Scenario scenario = Source(scenarios, problem.grid(), 0, 1).at(0);
    const FlowTable table = flow_table(arrays, problem.grid(), 1);
    const OutsideSolver outside = [&](Qp& qp, bool last_resort) { return solve_outside(solve_qp, qp, last_resort); };
    Report report;
    interruptibly([&](Interrupt& interrupt) {
        const auto work = [&](Worker& worker) {
            worker.one.opfs[0].outside = worker.one.dc_opfs[0].outside = &outside;
            worker.solve_from_scratch(scenario, interrupt);
            worker.one.opfs[0].outside = worker.one.dc_opfs[0].outside = nullptr;
            report = make_report(worker, scenario, table);
        };
        problem.workers.with(work, problem);
    });
    return to_python(problem, report);
}

// The kernels' QP solver on its own, in the outside solver's terms.
py::tuple solve_qp(const Array<double>& gain, const Array<double>& reach, const Array<double>& lower, const Array<double>& upper,
                   const Array<double>& matrix, const Array<double>& bounds, const Array<int>& kinds) {
    const int n = length(gain), m = length(bounds);
    require(n > 0 && matrix.size() == py::ssize_t{m} * n && kinds.size() == m, "rows");
    Qp qp;
    qp.reset(n);
    pack(gain, n, qp.gain);
    pack(reach, n, qp.reach);
    pack(lower, n, qp.lower);
    pack(upper, n, qp.upper);
    for (int row = 0; row < m; ++row)
        std::copy_n(matrix.data() + py::ssize_t{row} * n, n,
                    scalars(qp.add_row(static_cast<Qp::Kind>(kinds.data()[row]), bounds.data()[row], 0)));
    const Qp::Result result = qp.solve();
    return py::make_tuple(static_cast<int>(result), unpacked(qp.solution.data(), n));
}

// For each tracked limit: its kind, how far it is broken (a balance: its value), and the slopes of that.
py::tuple read_probe(const Probe& probe) {
    const ReducedOpf& opf = probe.opf();
    const int n = opf.controls.count, m = length(opf.tracked);
    Array<bool> is_balance(m);
    Array<double> excess(m), rows({m, n});
    for (int t = 0; t < m; ++t) {
        const TrackedLimit& entry = opf.tracked[t];
        const bool balance = is_balance.mutable_data()[t] = entry.id.kind == LimitId::Kind::balance;
        const auto direction = balance ? std::array{1.0, 0.0} : entry.outward();
        excess.mutable_data()[t] = balance ? entry.values[0] : entry.excess();
        for (int j = 0; j < n; ++j)
            rows.mutable_at(t, j) = direction[0] * scalars(opf.slopes(t, 0))[j] +
                                    (entry.limit.is_circle() ? direction[1] * scalars(opf.slopes(t, 1))[j] : 0);
    }
    return py::make_tuple(opf.objective(), unpacked(opf.objective_slopes(), n), is_balance, excess, rows);
}

void bind_probe(py::module_& module) {
    const auto make = [](const Problem& problem, const py::object& scenarios, std::int64_t index) {
        require(problem.stage.model == Model::ac, "model");
        return std::make_unique<Probe>(problem, Source(scenarios, problem.grid(), index, 1).at(index));
    };
    const auto bounds = [](const Probe& probe) {
        const Controls& controls = probe.opf().controls;
        return py::make_tuple(unpacked(controls.lower.data(), controls.count), unpacked(controls.upper.data(), controls.count));
    };
    const auto move_to = [](Probe& probe, const Array<double>& moves) {
        std::vector<Pack> target;
        pack(moves, probe.opf().controls.count, target);
        return interruptibly([&](Interrupt& interrupt) { return probe.move_to(target, interrupt); });
    };
    const auto report = [](Probe& probe, bool started, const py::object& arrays) {
        const FlowTable table = flow_table(arrays, probe.worker.problem.grid(), 1);
        return to_python(probe.worker.problem, interruptibly([&](Interrupt& interrupt) {
                             if (started) probe.finish(interrupt);
                             return make_report(probe.worker, probe.scenario, table);
                         }));
    };
    py::class_<Probe>(module, "Probe", py::module_local())
        .def(py::init(make), py::keep_alive<1, 2>())
        .def("start", [](Probe& probe) { return interruptibly([&](Interrupt& interrupt) { return probe.start(interrupt); }); })
        .def("survey", [](Probe& probe) { interruptibly([&](Interrupt& interrupt) { probe.survey(interrupt); }); })
        .def("bounds", bounds)
        .def("move_to", move_to)
        .def("read", &read_probe)
        .def("report", report);
}

}  // namespace

void bind_transfer(py::module_& module) {
    const auto make = [](std::shared_ptr<FlowModel> model, const py::object& setup) {
        require(model->weak_node < 0, "pivots");
        Study study = read_study(setup, model->grid());
        return interruptibly([&](Interrupt& interrupt) { return std::make_unique<Problem>(model, std::move(study), interrupt); });
    };
    const auto ignored = [](const Problem& problem) {
        std::vector<std::int64_t> codes;
        std::vector<double> levels, bounds;
        problem.list_ignored(codes, levels, bounds);
        return py::make_tuple(copied(codes), copied(levels), copied(bounds));
    };
    py::class_<Problem>(module, "Problem", py::module_local())
        .def(py::init(make))
        .def("ignored_limits", ignored)
        .def("atc", &solve_atc)
        .def("sweep", [](Problem& problem, const py::object& scenarios, std::int64_t start, std::int64_t count,
                         int threads) { return sweep(problem, scenarios, start, count, threads, nullptr); })
        .def("profile", [](Problem& problem, const py::object& scenarios, std::int64_t start, std::int64_t count) {
            std::vector<double> seconds;
            sweep(problem, scenarios, start, count, 1, &seconds);
            return seconds;
        });
    module.def("solve_qp", &solve_qp);
    bind_probe(module);
}

}  // namespace atcfast
