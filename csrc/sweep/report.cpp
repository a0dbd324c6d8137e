#include "sweep/report.hpp"

namespace atcfast {
namespace {

constexpr int kLoadings = 60;
constexpr double kHeavyAfterOutage = 0.85;

struct BranchLoading {
    LimitId id;
    double before, after, rating;
};

std::vector<BranchLoading> heaviest_branches(Transfers<double>& transfers, const BaseCaseCache& base_case,
                                             const std::vector<int>& binding) {
    std::vector<Reading> heavy = base_case.intact.loaded_beyond(0, transfers.flows.state);
    if (length(heavy) > kLoadings) heavy.resize(kLoadings);
    if (transfers.contingency_analysis) {
        MonitoredSet monitored = base_case.after_outage;
        monitored.set_alarm_fraction(kHeavyAfterOutage);
        std::vector<Reading> worst(transfers.flows.state.grid.ac_branches, Reading{{}, 0, 1});
        const auto keep = [&](int, const std::vector<Reading>& readings) {
            for (const Reading& reading : readings)
                if (const int k = reading.id.index / 2; reading.id.kind == LimitId::Kind::branch_end &&
                                                        k < length(worst) && reading.loading() > worst[k].loading())
                    worst[k] = reading;
        };
        transfers.contingency_analysis->analyse(base_case, monitored, transfers.contingency_analysis->applicable,
                                                *transfers.interrupt, keep);
        std::ranges::stable_sort(worst, std::greater{}, &Reading::loading);
        for (int n = 0; n < std::min(kLoadings, length(worst)) && worst[n].level != 0; ++n) heavy.push_back(worst[n]);
    }
    for (int position : binding) {
        const TrackedLimit& entry = transfers.opfs[0].tracked[position];
        const LimitId id = entry.id;
        const auto same = [&](const Reading& reading) { return reading.id.whole() == id.whole(); };
        if (id.kind == LimitId::Kind::branch_end && id.index / 2 < transfers.flows.state.grid.ac_branches &&
            std::ranges::none_of(heavy, same))
            heavy.push_back(entry.reading());
    }
    std::vector<BranchLoading> loadings;
    for (const Reading& reading : heavy)
        loadings.push_back({reading.id, kNaN, reading.level, magnitude(reading.bound)});
    return loadings;
}

// The state must be back at zero transfer.
void add_flows_before(Transfers<double>& transfers, const BaseCaseCache& base_case,
                      std::vector<BranchLoading>& loadings) {
    for (BranchLoading& entry : loadings) {
        transfers.interrupt->check();
        const MonitoredSet& monitored = base_case.monitored(entry.id.outage);
        const State<double>* state = entry.id.outage == kIntact
                                         ? &transfers.flows.state
                                         : transfers.contingency_analysis->solve(base_case, monitored, entry.id.outage);
        if (!state) continue;
        const Limit limit = monitored.limit(entry.id, state->view(0));
        entry.before = limit.level(monitored.values(limit, state->view(0)));
    }
}

void write_limit_point(Transfers<double>& transfers, const std::vector<double>& participant_changes,
                       const FlowTable& table) {
    const Conditions<double>& conditions = transfers.flows.conditions;
    std::vector<double> outputs = conditions.unit_output;
    const std::vector<int>& slacks = conditions.topologies[0].slack_units();
    for (int island = 0; island < length(slacks); ++island)
        outputs[slacks[island]] += transfers.opfs[0].controls.slack_pickup[island];
    for (int m = 0; m < length(participant_changes); ++m)
        if (const Participant& participant = transfers.study.participants[m];
            participant.kind <= Participant::Kind::sink_unit)
            outputs[participant.element] += participant_changes[m];
    const std::int64_t row = 0;
    write_flows(table, transfers.flows.state, outputs, 1, &row);
}

}  // namespace

Report make_report(Worker& worker, const Scenario& scenario, const FlowTable& table) {
    Transfers<double>& transfers = worker.one;
    const BaseCaseCache& base_case = worker.problem.base_case;
    const Outcome outcome = transfers.outcomes[0];
    Report report;
    report.answer = worker.problem.answer(outcome);
    const auto add_limit = [&](const Reading& reading, double price) {
        const std::int64_t code = worker.problem.limit_code(reading.id);
        const auto other_end = std::ranges::find(report.limits, code, &Report::Limit::code);
        if (other_end != report.limits.end()) other_end->price += price;
        else report.limits.push_back({code, reading.level, reading.bound, price});
    };
    if (outcome.status == Status::violated) add_limit(outcome.reading, 0);
    if (transfers.contingency_analysis && outcome.status <= Status::violated) {
        report.skipped_outages = transfers.contingency_analysis->splitting;
        for (int outage : transfers.contingency_analysis->applicable)
            if (base_case.outage_is_dropped[outage]) report.skipped_outages.push_back(outage);
        std::ranges::sort(report.skipped_outages);
    }
    if (outcome.status != Status::ok) return report;

    const ReducedOpf& opf = transfers.opfs[0];
    std::vector<int> binding;
    for (int t = 0; t < length(opf.tracked); ++t)
        if (opf.tracked[t].id.kind < LimitId::Kind::balance && opf.price(t) > 0) binding.push_back(t);
    std::ranges::stable_sort(binding, std::greater{}, [&](int t) { return opf.price(t) * opf.steepest_slope(t); });
    for (int t : binding) add_limit(opf.tracked[t].reading(), opf.price(t));
    report.participant_changes = opf.controls.participant_changes();
    write_limit_point(transfers, report.participant_changes, table);

    std::vector<BranchLoading> loadings = heaviest_branches(transfers, base_case, binding);
    if (transfers.start(&scenario, 1, base_case, worker.problem.dc_base_case()))
        add_flows_before(transfers, base_case, loadings);
    for (const BranchLoading& entry : loadings)
        report.loadings.push_back({worker.problem.limit_code(entry.id), entry.before, entry.after, entry.rating});
    return report;
}

}  // namespace atcfast
