#include "sweep/report.hpp"

#include "network/reactive_output.hpp"

namespace atcfast {
namespace {

constexpr int kLoadings = 60;
constexpr double kBeyondRange = 1e-5;  // pu

struct BranchLoading {
    LimitId id;
    double before, after, rating, factor;
};

bool is_ac_branch(const Grid& grid, LimitId id) {
    return id.kind == LimitId::Kind::branch_end && id.index / 2 < grid.ac_branches;
}

std::vector<BranchLoading> heaviest_branches(Worker& worker, const std::vector<Reading>& binding) {
    Transfers<double>& transfers = worker.one;
    const Grid& grid = worker.problem.grid();
    std::vector<Reading> heavy = heaviest_intact(worker, kLoadings), after_outages = worker.inspection.heaviest;
    std::erase_if(after_outages, [&](const Reading& reading) { return !is_ac_branch(grid, reading.id); });
    std::ranges::stable_sort(after_outages, std::greater{}, &Reading::loading);
    heavy.insert(heavy.end(), after_outages.begin(),
                 after_outages.begin() + std::min(kLoadings, length(after_outages)));
    for (const Reading& limit : binding) {
        const auto same = [&](const Reading& reading) { return reading.id.whole() == limit.id.whole(); };
        if (is_ac_branch(grid, limit.id) && std::ranges::none_of(heavy, same)) heavy.push_back(limit);
    }
    std::vector<BranchLoading> loadings;
    for (const Reading& reading : heavy)
        loadings.push_back({reading.id, kNaN, reading.level, magnitude(reading.bound),
                            transfers.factors[0].of(reading.id.index / 2, reading.id.outage)});
    return loadings;
}

// The state must be back at zero transfer. A factor is turned to point along the flow at the limit point.
void add_flows_before(Transfers<double>& transfers, const BaseCaseCache& base_case, double transfer,
                      std::vector<BranchLoading>& loadings) {
    for (BranchLoading& entry : loadings) {
        transfers.interrupt->check();
        const MonitoredSet& monitored = entry.id.outage == kIntact ? base_case.whole_intact : base_case.after_outage;
        const State<double>* state = entry.id.outage == kIntact
                                         ? &transfers.flows.state
                                         : transfers.contingencies->solve(base_case, entry.id.outage);
        if (!state) continue;
        const View view = state->view(0);
        const Limit limit = monitored.limit(entry.id, view);
        entry.before = limit.level(monitored.values(limit, view));
        if (branch_flow(view.grid, view.model, entry.id.index / 2, view.at).from.p + entry.factor * transfer < 0)
            entry.factor *= -1;
    }
}

// At the present point; NaN where a flowgate's contingency has no power flow.
std::vector<double> flowgate_flows(Worker& worker) {
    const Study& study = worker.problem.study;
    std::vector<double> flows(study.flowgates.size(), kNaN);
    const auto read = [&](const State<double>* state, const std::vector<int>& flowgates) {
        for (int f : flowgates)
            if (state) flows[f] = value_of(study, state->view(0), {Measure::Kind::flowgate, f});
    };
    read(&worker.one.flows.state, study.intact_flowgates);
    for (int outage = 0; outage < length(study.contingencies); ++outage)
        if (const std::vector<int>& own = study.contingencies[outage].flowgates; !own.empty())
            read(worker.one.contingencies->solve(worker.problem.base_case(), outage), own);
    return flows;
}

// The state must be at zero transfer.
void add_flowgates(Worker& worker, const std::vector<double>& at_limit, Report& report) {
    const std::vector<double> at_zero = flowgate_flows(worker);
    for (int f = 0; f < length(at_zero); ++f) {
        const Flowgate& flowgate = worker.problem.study.flowgates[f];
        double factor = 0;
        for (const auto& [end, weight] : flowgate.terms)
            factor += (end.index & 1 ? -weight : weight) * worker.one.factors[0].of(end.index / 2, flowgate.outage);
        report.flowgates.push_back({worker.problem.limit_code({LimitId::Kind::flowgate, f, flowgate.outage}),
                                    at_zero[f], at_limit.empty() ? at_zero[f] : at_limit[f], kNaN, factor});
    }
}

void add_cautions(Worker& worker, Report& report) {
    const Study& study = worker.problem.study;
    const View view = worker.one.flows.state.view(0);
    const Grid& grid = view.grid;
    report.worsened = worker.problem.coded(worker.inspection.worsened);
    std::vector<Reading> angles;
    for (int k = 0; !study.angle_limits && k < grid.ac_branches; ++k) {
        const double angle = value_of(study, view, {Measure::Kind::angle, k});
        const double bound = smaller(larger(angle, study.angle_lower[k]), study.angle_upper[k]);
        if (magnitude(angle - bound) > kBrokenBy && !view.topology.opened.contains(k))
            angles.push_back({{LimitId::Kind::angle, k}, angle, bound});
    }
    std::ranges::stable_sort(angles, std::greater{}, &Reading::excess);
    report.broken_angles = worker.problem.coded(angles);
    for (int p = 0; view.model != Model::dc && p < length(grid.plants); ++p) {
        const int node = grid.plants[p].node;
        if (!view.topology.plant_is_running(p) || view.topology.is_slack_bus(node) ||
            !study.island_matters[grid.nodes[node].island])
            continue;
        const Range range = reactive_range(grid, view.topology, node);
        const double output = view.surplus[2 * node + 1];
        if (output > range.upper + kBeyondRange || output < range.lower - kBeyondRange)
            report.nodes_beyond_q_range.push_back(node);
    }
}

}  // namespace

std::vector<Reading> heaviest_intact(Worker& worker, int most) {
    std::vector<Reading> heavy;
    LimitsInForce& in_force = worker.one.in_force[0];
    for (const Reading& reading : worker.problem.base_case().intact.loaded_beyond(0, worker.one.flows.state))
        if (length(heavy) < most && reading.loading() <= 1 + kBeyondRange && !in_force.is_below_cutoff(reading.id))
            heavy.push_back(reading);
    return heavy;
}

void write_point(Transfers<double>& transfers, const FlowTable& table, std::int64_t row) {
    ModelPoint point;
    transfers.opfs[0].controls.read_point(transfers.flows.state, point);
    write_flows(table, transfers.flows.state, point.outputs, 1, &row);
}

Report make_report(Worker& worker, const Scenario& scenario, const FlowTable* table) {
    Transfers<double>& transfers = worker.one;
    const Outcome outcome = transfers.outcomes[0];
    Report report;
    report.answer = worker.problem.answer(outcome);
    const auto add_limit = [&](const Reading& reading, double price) {
        const std::int64_t code = worker.problem.limit_code(reading.id);
        const auto other_end = std::ranges::find(report.limits, code, &Report::Limit::code);
        if (other_end != report.limits.end()) other_end->price += price;
        else report.limits.push_back({code, reading.level, reading.bound, price});
    };
    if (outcome.status != Status::ok && outcome.status != Status::failed && outcome.cause == Cause::limit)
        add_limit(outcome.reading, 0);
    if (outcome.status > Status::violated) return report;
    if (transfers.contingencies) report.skipped_outages = transfers.contingencies->applying.skipped;
    const ReducedOpf& opf = transfers.opfs[0];
    report.slack_units = transfers.flows.conditions.topologies[0].slack_units();
    for (int island = 0; island < length(report.slack_units); ++island)
        report.slack_outputs.push_back(transfers.flows.conditions.unit_output[report.slack_units[island]] +
                                       opf.controls.slack_pickup[island]);
    const auto return_to_zero_transfer = [&] {
        const bool is_solved = worker.start(scenario, transfers.effort, *transfers.interrupt);
        if (is_solved) transfers.read_zero_transfer(worker.problem.base_case(), 1);
        return is_solved;
    };
    if (outcome.status != Status::ok) {
        if (!worker.problem.study.flowgates.empty() && return_to_zero_transfer()) add_flowgates(worker, {}, report);
        return report;
    }

    std::vector<int> priced;
    for (int t = 0; t < length(opf.tracked); ++t)
        if (opf.tracked[t].id.kind < LimitId::Kind::balance && opf.price(t) > 0) priced.push_back(t);
    std::ranges::stable_sort(priced, std::greater{}, [&](int t) { return opf.price(t) * opf.steepest_slope(t); });
    std::vector<Reading> binding;
    if (outcome.cause == Cause::limit && priced.empty()) add_limit(binding.emplace_back(outcome.reading), 0);
    for (int t : priced) add_limit(binding.emplace_back(opf.tracked[t].reading()), opf.price(t));
    if (outcome.cause == Cause::collapse) report.collapse_outage = outcome.reading.id.outage;
    report.participant_changes = opf.controls.participant_changes();
    add_cautions(worker, report);
    if (table) write_point(transfers, *table, 0);

    std::vector<BranchLoading> loadings = heaviest_branches(worker, binding);
    const std::vector<double> flows = flowgate_flows(worker);
    if (return_to_zero_transfer()) {
        add_flows_before(transfers, worker.problem.base_case(), outcome.transfer, loadings);
        add_flowgates(worker, flows, report);
    }
    for (const BranchLoading& entry : loadings)
        report.loadings.push_back(
            {worker.problem.limit_code(entry.id), entry.before, entry.after, entry.rating, entry.factor});
    return report;
}

}  // namespace atcfast
