#include "sweep/report.hpp"

namespace atcfast {
namespace {

constexpr int kLoadings = 60;
constexpr double kHeavyAfterOutage = 0.85;

double loading(const Reading& reading) { return reading.level / reading.bound; }

std::vector<BranchLoading> heaviest_branches(Transfers<double>& transfers, const Stage& stage, const Report& report) {
    std::vector<Reading> heavy = stage.intact.loaded_beyond(0, transfers.flows.state);
    if (length(heavy) > kLoadings) heavy.resize(kLoadings);
    if (transfers.security) {
        Watch watch = stage.after_outage;
        watch.set_alarm_fraction(kHeavyAfterOutage);
        std::vector<Reading> worst(transfers.flows.state.grid.ac_branches, Reading{{}, 0, 1});
        const auto keep = [&](int, const std::vector<Reading>& readings) {
            for (const Reading& reading : readings)
                if (const int k = reading.id.index / 2; reading.id.kind == LimitId::Kind::branch_end && k < length(worst) &&
                                                        loading(reading) > loading(worst[k]))
                    worst[k] = reading;
        };
        transfers.security->survey(stage, watch, transfers.security->applicable, *transfers.interrupt, keep);
        std::ranges::stable_sort(worst, std::greater{}, loading);
        for (int n = 0; n < std::min(kLoadings, length(worst)) && worst[n].level != 0; ++n) heavy.push_back(worst[n]);
    }
    for (const PricedReading& binding : report.limits) {
        const LimitId id = binding.reading.id;
        const auto same = [&](const Reading& reading) { return reading.id.whole() == id.whole(); };
        if (id.kind == LimitId::Kind::branch_end && id.index / 2 < transfers.flows.state.grid.ac_branches &&
            std::ranges::none_of(heavy, same))
            heavy.push_back(binding.reading);
    }
    std::vector<BranchLoading> loadings;
    for (const Reading& reading : heavy) loadings.push_back({reading.id, kNaN, reading.level, magnitude(reading.bound)});
    return loadings;
}

// The state must be back at zero transfer.
void add_flows_before(Transfers<double>& transfers, const Stage& stage, std::vector<BranchLoading>& loadings) {
    for (BranchLoading& entry : loadings) {
        transfers.interrupt->check();
        const Watch& watch = stage.watch(entry.id.outage);
        const State<double>* state =
            entry.id.outage == kIntact ? &transfers.flows.state : transfers.security->solve(stage, watch, entry.id.outage);
        if (!state) continue;
        const Limit limit = watch.limit(entry.id, state->view(0));
        entry.before = limit.level(watch.values(limit, state->view(0)));
    }
}

void write_limit_point(Transfers<double>& transfers, const std::vector<double>& mover_changes, const FlowTable& table) {
    const Conditions<double>& conditions = transfers.flows.conditions;
    std::vector<double> outputs = conditions.unit_output;
    const std::vector<int>& slacks = conditions.topologies[0].slack_units();
    for (int island = 0; island < length(slacks); ++island)
        outputs[slacks[island]] += transfers.opfs[0].controls.slack_pickup[island];
    for (int m = 0; m < length(mover_changes); ++m)
        if (const Mover& mover = transfers.study.movers[m]; mover.kind <= Mover::Kind::sink_unit)
            outputs[mover.element] += mover_changes[m];
    const std::int64_t row = 0;
    table.write(transfers.flows.state, outputs, 1, &row);
}

}  // namespace

Report make_report(Worker& worker, const Scenario& scenario, const FlowTable& table) {
    Transfers<double>& transfers = worker.one;
    const Stage& stage = worker.problem.stage;
    const Outcome outcome = transfers.outcomes[0];
    Report report;
    report.answer = worker.problem.answer(outcome);
    if (outcome.status == Status::violated) report.limits.push_back({outcome.reading, 0});
    if (transfers.security && outcome.status <= Status::violated) {
        report.skipped_outages = transfers.security->splitting;
        for (int outage : transfers.security->applicable)
            if (stage.outage_is_dropped[outage]) report.skipped_outages.push_back(outage);
        std::ranges::sort(report.skipped_outages);
    }
    if (outcome.status != Status::ok) return report;

    const ReducedOpf& opf = transfers.opfs[0];
    for (int t = 0; t < length(opf.tracked); ++t)
        if (opf.tracked[t].id.kind < LimitId::Kind::balance && opf.price(t) > 0)
            report.limits.push_back({opf.tracked[t].reading(), opf.price(t)});
    std::ranges::stable_sort(report.limits, std::greater{}, [&](const PricedReading& binding) {
        return binding.price * opf.steepest_slope(opf.find(binding.reading.id));
    });
    report.has_limit_point = true;
    report.mover_changes = opf.controls.mover_changes();
    write_limit_point(transfers, report.mover_changes, table);
    report.loadings = heaviest_branches(transfers, stage, report);
    if (transfers.start(&scenario, 1, stage, worker.problem.dc_stage())) add_flows_before(transfers, stage, report.loadings);
    return report;
}

Probe::Probe(const Problem& problem, Scenario scenario_in) : worker(problem), scenario(std::move(scenario_in)) {}

bool Probe::start(Interrupt& interrupt) {
    Transfers<double>& transfers = worker.one;
    const Stage& stage = worker.problem.stage;
    transfers.interrupt = &interrupt;
    if (!transfers.start(&scenario, 1, stage, nullptr) || !transfers.check_zero_transfer(stage, 1)) return false;
    transfers.begin(stage, 1, false);
    last_solved_ = transfers.flows.state.x;
    if (!transfers.flows.state.refactorise()) return false;
    negative_determinant_ = transfers.flows.state.linearisation().factor().determinant_is_negative();
    return move_to(opf().controls.moves, interrupt);
}

bool Probe::move_to(const std::vector<Pack>& moves, Interrupt& interrupt) {
    Transfers<double>& transfers = worker.one;
    State<double>& state = transfers.flows.state;
    transfers.interrupt = &interrupt;
    transfers.opfs[0].move_to(moves, state, 0);
    state.x = last_solved_;
    state.evaluate();
    if (!state.newton() || !state.refactorise() ||
        state.linearisation().factor().determinant_is_negative() != negative_determinant_)
        return false;
    state.step(1);  // a line search needs values far smoother than the power flow's tolerance
    transfers.opfs[0].expire_slopes();
    transfers.observe(worker.problem.stage, 1);
    if (transfers.unsolved_outage != kIntact) return false;
    last_solved_ = state.x;
    return true;
}

void Probe::survey(Interrupt& interrupt) {
    worker.one.interrupt = &interrupt;
    if (worker.one.survey(worker.problem.stage)) worker.one.observe(worker.problem.stage, 1);
}

void Probe::finish(Interrupt& interrupt) {
    Transfers<double>& transfers = worker.one;
    const Stage& stage = worker.problem.stage;
    transfers.interrupt = &interrupt;
    if (transfers.observe(stage, 1) || transfers.unsolved_outage != kIntact || transfers.survey(stage) ||
        !(opf().worst_excess() <= kBrokenBy))
        return transfers.give_up(1, Status::failed);
    // A step too short to reach any other limit makes the QP's multipliers those of this point.
    Damping damping;
    damping.hold = 1;
    damping.hold_weights.assign(opf().controls.packs, splat<Pack>(1e2));
    transfers.opfs[0].forgive(kBrokenBy);
    transfers.opfs[0].optimise(transfers.qp, &damping);
    transfers.opfs[0].read(kIntact, stage.intact, transfers.flows.state.view(0));
    transfers.finish(stage, 0);
}

}  // namespace atcfast
