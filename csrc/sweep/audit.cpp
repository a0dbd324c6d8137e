#include "sweep/audit.hpp"

#include "opf/transfer_path.hpp"
#include "sweep/report.hpp"

namespace atcfast {
namespace {

constexpr double kReportedFrom = 1e-5;  // pu
constexpr int kHalvings = 30;

// Calls go(share) on the way from one share to another, in shorter steps where that fails.
template <class Go>
bool approach(double from, double to, Go&& go) {
    double step = to - from;
    for (int failures = 0; failures < kHalvings;) {
        const double next = smaller(from + step, to);
        if (!go(next)) {
            step /= 2;
            ++failures;
        } else if ((from = next) == to) {
            return true;
        }
    }
    return false;
}

// The dispatch as it is given, by participant: another model's room, and so its shares, are not quite this one's.
bool move_participants(Worker& worker, std::span<const double> changes, Controls& controls) {
    State<double>& state = worker.one.flows.state;
    std::vector<double> x = state.x;
    std::vector<Bound> bounds = state.bounds();
    state.mark_high_voltage_solution();
    controls.follow(changes);
    const std::vector<Pack> whole = controls.moves_for(changes);
    return approach(0, 1, [&](double share) {
        std::vector<Pack> target(whole.size());
        add_scaled(target.data(), share, whole.data(), length(whole));
        controls.move_to(target, state, 0);
        state.return_to(x, bounds);
        if (!state.refactorise() || !state.solve(1) || state.is_past_nose()) return false;
        x = state.x;
        bounds = state.bounds();
        return true;
    });
}

std::optional<Reading> nearest_voltage(Worker& worker) {
    const View view = worker.one.flows.state.view(0);
    const MonitoredSet& monitored = worker.problem.base_case().intact;
    std::optional<Reading> nearest;
    double most = -kInfinity;
    for (int node : view.grid.bus_nodes) {
        const LimitId id{LimitId::Kind::variable, 2 * node + 1};
        const TrackedLimit entry{id, monitored.limit(id, view), {view.at.x[id.index], 0}};
        if (!(entry.excess() > most)) continue;
        most = entry.excess();
        nearest = entry.reading();
    }
    return nearest;
}

}  // namespace

Audit audit_dispatch(Worker& worker, const Scenario& scenario, std::span<const double> changes, int threads,
                     const FlowTable& table, Interrupt& interrupt) {
    const Problem& problem = worker.problem;
    Transfers<double>& transfers = worker.one;
    Audit audit;
    if (!worker.start(scenario, {true, false, threads}, interrupt)) return audit;
    transfers.read_zero_transfer(problem.base_case(), 1);
    transfers.factors[0].angles();  // while the controls still point along the proportional transfer
    if (transfers.contingencies) transfers.contingencies->check_zero_transfer(problem.base_case());
    if (!move_participants(worker, changes, transfers.opfs[0].controls)) return audit;
    audit.converged = true;
    write_point(transfers, table, 0);
    worker.inspect(true);

    const Inspection& inspection = worker.inspection;
    Violations by_limit;
    std::map<int, std::vector<Reading>> by_state;
    for (const auto* readings : {&inspection.violations, &inspection.worsened})
        for (const Reading& reading : *readings)
            if (reading.excess() > kReportedFrom) by_state[reading.id.outage].push_back(reading);
    std::vector<Reading> broken;
    for (const auto& [outage, readings] : by_state) {
        by_limit.set(outage, readings);
        std::ranges::copy(by_limit.of(outage), std::back_inserter(broken));
    }
    std::ranges::sort(broken, [](const Reading& a, const Reading& b) {
        return a.id.kind != b.id.kind ? a.id.kind < b.id.kind : more_severe(a, b);
    });
    audit.violations = problem.coded(broken);
    audit.unsolved_outages = inspection.unsolved;
    for (int outage = 0; outage < length(problem.study.contingencies); ++outage)
        if (problem.base_case().is_unsolved[outage]) audit.unsolved_outages.push_back(outage);

    std::vector<Reading> branches = heaviest_intact(worker, 1);
    for (const auto* readings : {&inspection.heaviest, &inspection.violations, &inspection.worsened})
        std::ranges::copy_if(*readings, std::back_inserter(branches), [&](const Reading& reading) {
            return reading.id.kind == LimitId::Kind::branch_end && reading.id.index / 2 < problem.grid().ac_branches;
        });
    if (!branches.empty())
        audit.worst_branch = problem.coded({&*std::ranges::max_element(branches, {}, &Reading::loading), 1});
    const auto off_band = std::ranges::find_if(broken, [&](const Reading& reading) {
        return reading.id.kind == LimitId::Kind::variable && problem.grid().is_ac_bus(reading.id.index / 2);
    });
    if (const std::optional<Reading> voltage = off_band != broken.end() ? *off_band : nearest_voltage(worker))
        audit.worst_voltage = problem.coded({&*voltage, 1});
    return audit;
}

Curve trace_curve(Worker& worker, const Scenario& scenario, std::span<const double> changes,
                  std::span<const double> shares, const FlowTable& table, Interrupt& interrupt) {
    Transfers<double>& transfers = worker.one;
    Curve curve;
    if (!worker.start(scenario, {.is_thorough = true}, interrupt)) return curve;
    transfers.read_zero_transfer(worker.problem.base_case(), 1);
    const Controls& controls = transfers.opfs[0].controls;
    if (worker.problem.base_case().model != Model::ac) {
        write_point(transfers, table, 0);
        return {{0}, {0}};
    }
    std::vector<Pack> lead = controls.moves_for(changes), follow(controls.packs);
    const double transfer = larger(dot(controls.in_source.data(), lead.data(), controls.packs), kBrokenBy);
    const double delivered = dot(controls.in_sink.data(), lead.data(), controls.packs);
    for (int p = 0; p < controls.packs; ++p) {
        follow[p] = controls.in_sink[p] *
                    (delivered > 0
                         ? lead[p] / delivered
                         : controls.upper[p] /
                               larger(dot(controls.in_sink.data(), controls.upper.data(), controls.packs), kBrokenBy));
        lead[p] *= (1 - controls.in_sink[p]) / transfer;
    }
    TransferPath path(transfers, lead, follow, 0);
    double reached = 0;
    for (double share : shares) {
        if (!approach(std::exchange(reached, share), share, [&](double next) { return path.go(next * transfer); }))
            break;
        write_point(transfers, table, length(curve.transfer));
        curve.transfer.push_back(controls.transfer());
        curve.delivered.push_back(controls.delivered());
    }
    return curve;
}

}  // namespace atcfast
