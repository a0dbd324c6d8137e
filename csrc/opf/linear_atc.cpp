#include "opf/linear_atc.hpp"

namespace atcfast {
namespace {

constexpr int kLinearRounds = 500;
constexpr double kLinearExcess = 1e-7;
constexpr double kUnsettledCurrent = 1e-5;  // pu of objective; a current is not linear in any model

struct Verdict {
    LaneMask solved = 0, infeasible = 0;
};

// Solves the OPF with the limits met so far, and its power flow, until that breaks no further limit.
// Held limits may leave zero transfer as the only point, which rounding then cuts off. So where that is known to be
// feasible, an OPF without a solution is tried again from there.
template <class T>
Verdict optimise(Transfers<T>& transfers, const BaseCaseCache& base_case, LaneMask active, LaneMask zero_is_feasible) {
    State<T>& state = transfers.flows.state_of(base_case.model);
    Verdict verdict;
    LaneMask is_retrying = 0;
    if (active) transfers.observe(base_case, active);
    for (int round = 0; active && round < kLinearRounds; ++round) {
        for_lanes(active, [&](int i) {
            ReducedOpf& opf = transfers.opfs_of(base_case.model)[i];
            if (is_retrying & bit(i)) opf.forgive(kBrokenBy);
            const QpResult result = opf.optimise(transfers.qp);
            const bool retries = result == QpResult::infeasible && zero_is_feasible & ~is_retrying & bit(i);
            is_retrying = (is_retrying & ~bit(i)) | retries * bit(i);
            if (retries) std::ranges::fill(opf.proposal, Pack{});
            if (retries || result == QpResult::solved) return opf.take_proposal(state, i);
            if (result == QpResult::infeasible) verdict.infeasible |= bit(i);
            active &= ~bit(i);
        });
        transfers.stopwatch.lap(Stopwatch::qp);
        active = state.solve(active);
        transfers.stopwatch.lap(Stopwatch::transfer_flows);
        const LaneMask grown = transfers.observe(base_case, active);
        for_lanes(active & ~grown & ~is_retrying, [&](int i) {
            const ReducedOpf& opf = transfers.opfs_of(base_case.model)[i];
            if (!(opf.worst_excess() <= kLinearExcess)) return;
            if (base_case.intact.has_currents() && opf.unsettled_value() > kUnsettledCurrent) return;
            if (transfers.analyse_contingencies(base_case)) {
                transfers.observe(base_case, active);
                return;
            }
            verdict.solved |= bit(i);
            active &= ~bit(i);
        });
        if (transfers.unsolved_outage() != kIntact) return {};
    }
    return verdict;
}

}  // namespace

template <class T>
void solve_linear_atc(Transfers<T>& transfers, const BaseCaseCache& base_case, const BaseCaseCache* dc_base_case,
                      LaneMask active) {
    Flows<T>& flows = transfers.flows;

    const auto undo_dc_step = [&](LaneMask which) {
        for_lanes(which, [&](int i) {
            ReducedOpf& opf = transfers.dc_opfs[i];
            std::ranges::fill(opf.proposal, Pack{});
            opf.controls.move_to(opf.proposal, flows.dc_state, i);
        });
        return flows.dc_state.solve(which);
    };
    const auto take_losses = [&](LaneMask which) {
        if (transfers.study.reactive_limits || transfers.contingencies) return flows.state.solve_anew(which);
        flows.state.solve_unchecked(which);
        return which;
    };
    const auto begin = [&](const BaseCaseCache& step, LaneMask which) {
        transfers.begin(step, which,
                        transfers.effort.is_warm && !step.limit_points.empty() ? &step.limit_points[0] : nullptr);
    };
    LaneMask usable = active, moved = 0;
    if (dc_base_case) {
        const LaneMask started = transfers.check_zero_transfer(*dc_base_case, active);
        begin(*dc_base_case, started);
        const Verdict dc = optimise(transfers, *dc_base_case, started, started);
        moved = dc.solved;
        usable = take_losses((active & ~started) | moved | undo_dc_step(dc.infeasible));
        transfers.stopwatch.lap(Stopwatch::transfer_flows);
    }
    begin(base_case, usable);

    const auto finish = [&](LaneMask which) {
        const Verdict verdict = optimise(transfers, base_case, which, ~moved);
        for_lanes(verdict.solved, [&](int i) { transfers.finish(base_case, i); });
        active &= ~verdict.solved;
        return verdict.infeasible;
    };
    const LaneMask infeasible = finish(usable);
    if (const LaneMask again = infeasible & std::exchange(moved, 0)) finish(take_losses(undo_dc_step(again)));
    transfers.give_up(active, Status::failed);
}

template void solve_linear_atc(Transfers<double>&, const BaseCaseCache&, const BaseCaseCache*, LaneMask);
template void solve_linear_atc(Transfers<Pack>&, const BaseCaseCache&, const BaseCaseCache*, LaneMask);

}  // namespace atcfast
