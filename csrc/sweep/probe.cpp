#include "sweep/probe.hpp"

#include <stdexcept>

#include "sweep/report.hpp"

namespace atcfast {
namespace {

constexpr double kPastFirstLimit = 1.01;  // far enough for the optimiser to find that limit for itself

}  // namespace

bool Probe::start(Interrupt& interrupt) {
    Transfers<double>& transfers = worker_.one;
    State<double>& state = transfers.flows.state;
    const BaseCaseCache& base_case = worker_.problem.base_case();
    // Where the transfer is the only choice, it may not pass the first limit on its way.
    double furthest = kInfinity;
    if (transfers.study.is_one_dimensional() &&
        worker_.solve_thoroughly(scenario_, {}, interrupt).cause == Cause::limit) {
        if (transfers.outcomes[0].status != Status::ok) return false;
        furthest = kPastFirstLimit * transfers.outcomes[0].transfer;
    }
    if (!worker_.start(scenario_, {.is_thorough = true}, interrupt) || !transfers.check_zero_transfer(base_case, 1))
        return false;
    double& reach = scalars(transfers.opfs[0].controls.upper.data())[0];
    transfers.factors[0].angles();
    reach = smaller(reach, furthest);
    transfers.begin(base_case, 1, nullptr);
    last_bounds_ = state.bounds();
    last_solved_ = state.x;
    if (!state.refactorise()) return false;
    state.mark_high_voltage_solution();
    started_ = true;
    return started_ = move_to(std::vector<double>(transfers.opfs[0].controls.count), interrupt);
}

bool Probe::move_to(const std::vector<double>& moves, Interrupt& interrupt) {
    Transfers<double>& transfers = worker_.one;
    State<double>& state = transfers.flows.state;
    ReducedOpf& opf = transfers.opfs[0];
    if (!started_ || length(moves) != opf.controls.count) throw std::invalid_argument("the moves do not fit the probe");
    transfers.interrupt = &interrupt;
    opf.move_to(packed(moves), state, 0);
    state.return_to(last_solved_, last_bounds_);
    if (!state.newton_with_switching() || !state.refactorise() || state.is_past_nose()) return false;
    state.step(1);  // a line search needs values far smoother than the power flow's tolerance
    opf.expire_slopes();
    transfers.observe(worker_.problem.base_case(), 1);
    if (transfers.unsolved_outage() != kIntact) return false;
    last_solved_ = state.x;
    last_bounds_ = state.bounds();
    return true;
}

void Probe::analyse_contingencies(Interrupt& interrupt) {
    worker_.one.interrupt = &interrupt;
    if (started_ && worker_.one.analyse_contingencies(worker_.problem.base_case()))
        worker_.one.observe(worker_.problem.base_case(), 1);
}

ProbeReading Probe::read() const {
    if (!started_) return {};
    const ReducedOpf& opf = worker_.one.opfs[0];
    const int count = opf.controls.count;
    ProbeReading reading{unpacked(opf.controls.lower.data(), count),
                         unpacked(opf.controls.upper.data(), count),
                         opf.objective(),
                         unpacked(opf.objective_slopes(), count),
                         {},
                         {},
                         {}};
    for (int t = 0; t < length(opf.tracked); ++t) {
        const TrackedLimit& entry = opf.tracked[t];
        const bool is_balance = entry.id.kind == LimitId::Kind::balance;
        const auto direction = is_balance ? std::array{1.0, 0.0} : entry.outward();
        reading.is_balance.push_back(is_balance);
        reading.excess.push_back(is_balance ? entry.values[0] : entry.excess());
        for (int j = 0; j < count; ++j)
            reading.rows.push_back(direction[0] * scalars(opf.slopes(t, 0))[j] +
                                   (entry.limit.is_circle() ? direction[1] * scalars(opf.slopes(t, 1))[j] : 0));
    }
    return reading;
}

void Probe::accept_if_feasible() {
    Transfers<double>& transfers = worker_.one;
    ReducedOpf& opf = transfers.opfs[0];
    const BaseCaseCache& base_case = worker_.problem.base_case();
    if (transfers.observe(base_case, 1) || transfers.unsolved_outage() != kIntact ||
        transfers.analyse_contingencies(base_case) || !(opf.worst_excess() <= kBrokenBy))
        return transfers.give_up(1, Status::failed);
    transfers.price_present_point(base_case);
    transfers.finish(base_case, 0);
    worker_.inspect(false);
    const auto is_broken = [](const Reading& reading) { return reading.excess() > 10 * kBrokenBy; };
    if (!worker_.inspection.unsolved.empty() || std::ranges::any_of(worker_.inspection.violations, is_broken))
        transfers.give_up(1, Status::failed);
}

Report Probe::finish(const FlowTable& table, Interrupt& interrupt) {
    worker_.one.interrupt = &interrupt;
    if (std::exchange(started_, false)) accept_if_feasible();
    return make_report(worker_, scenario_, &table);
}

}  // namespace atcfast
