#include "sweep/worker.hpp"

#include "opf/ac_tracking.hpp"
#include "opf/linear_atc.hpp"
#include "sweep/problem.hpp"

namespace atcfast {
namespace {

constexpr int kMostInspections = 12;

void write(const AnswerTable& table, std::int64_t row, const Answer& answer) {
    table.status[row] = static_cast<std::uint8_t>(answer.status);
    table.limit[row] = answer.limit;
    table.atc[row] = answer.atc;
    table.ttc[row] = answer.ttc;
    table.etc[row] = answer.etc;
    table.transfer[row] = answer.transfer;
    table.load_lost[row] = answer.load_lost;
    table.delivered[row] = answer.delivered;
    table.checked[row] = answer.checked;
    table.newly_skipped[row] = answer.newly_skipped;
}

template <class T>
void solve_near_unchanged_case(Transfers<T>& transfers, const Problem& problem, const Scenario* scenarios, int count) {
    const BaseCaseCache& base_case = problem.base_case();
    transfers.effort = {.is_warm = true};
    LaneMask active = transfers.start(scenarios, count, base_case, problem.dc_base_case());
    if (active) active = transfers.check_zero_transfer(base_case, active);
    if (!active) return;
    if (base_case.model == Model::ac) track_ac_atc(transfers, base_case, active);
    else solve_linear_atc(transfers, base_case, problem.dc_base_case(), active);
}

}  // namespace

Worker::Worker(const Problem& problem_in)
    : problem(problem_in),
      sensitivities(problem.grid(), problem.study),
      many(*problem.flow_model, problem.study, nullptr, sensitivities),
      one(*problem.flow_model, problem.study, problem.contingency_list(), sensitivities) {}

bool Worker::start(const Scenario& scenario, Effort effort, Interrupt& interrupt, bool accepts_violations) {
    one.interrupt = &interrupt;
    one.effort = effort;
    one.in_force[0].accepts_violations = one.dc_in_force[0].accepts_violations = accepts_violations;
    return one.start(&scenario, 1, problem.base_case(), problem.dc_base_case());
}

void Worker::search(Transfers<double>& transfers, const Scenario& scenario, SearchOptions options) {
    const BaseCaseCache& base_case = problem.base_case();
    if (!transfers.check_zero_transfer(base_case, 1)) return;
    if (base_case.model != Model::ac) return solve_linear_atc(transfers, base_case, problem.dc_base_case(), 1);
    if (transfers.study.is_one_dimensional()) {
        ray_findings = follow_ray(transfers, base_case);
        const Outcome& outcome = transfers.outcomes[0];
        if (options.at_optimum && outcome.status == Status::ok && outcome.cause != Cause::collapse)
            options.at_optimum({});
        return;
    }
    if (&transfers == &one && problem.proportional_study)
        options.floor = [&] { return proportional_point(scenario, options.explores); };
    met_local_optima = search_ac_atc(transfers, base_case, options);
}

std::optional<FeasiblePoint> Worker::proportional_point(const Scenario& scenario, bool explores) {
    if (!proportional_)
        proportional_.emplace(*problem.flow_model, *problem.proportional_study, problem.contingency_list(),
                              sensitivities);
    Transfers<double>& transfers = *proportional_;
    transfers.interrupt = one.interrupt;
    transfers.effort = {.is_thorough = one.effort.is_thorough && !one.contingencies};
    transfers.in_force[0].accepts_violations = one.in_force[0].accepts_violations;
    if (one.contingencies) transfers.contingencies->found_by_inspection = one.contingencies->found_by_inspection;
    if (transfers.start(&scenario, 1, problem.base_case(), nullptr)) search(transfers, scenario, {explores, {}, {}});
    if (transfers.outcomes[0].status != Status::ok) return {};
    const ReducedOpf& opf = transfers.opfs[0];
    const State<double>& state = transfers.flows.state;
    return FeasiblePoint{opf.objective(), opf.controls.participant_changes(), state.x, state.bounds(),
                         one.contingencies ? transfers.contingencies->in_use : std::vector<int>{}};
}

void Worker::inspect(bool audits, std::optional<OutageEffects>* effects) {
    const BaseCaseCache& base_case = problem.base_case();
    inspection = {};
    Analysed intact{true, {}};
    base_case.whole_intact.scan(one.flows.state, 1, &intact.readings);
    inspect_readings(one.in_force[0], {&intact, 1}, audits, inspection);
    inspection.heaviest.clear();
    if (one.contingencies) one.contingencies->inspect(base_case, audits, inspection, effects);
}

// The search trusts the screen. Should the inspection find an outage that it passed over, it is made again with that.
const Outcome& Worker::solve_thoroughly(const Scenario& scenario, const AtcOptions& options, Interrupt& interrupt,
                                        const AtOptimum& at_optimum, std::optional<OutageEffects>* effects) {
    for (ReducedOpf* opf : {&one.opfs[0], &one.dc_opfs[0]}) opf->outside = options.outside ? &options.outside : nullptr;
    for (int round = 0;; ++round) {
        inspection = {};
        if (start(scenario, {true, false, options.threads}, interrupt, options.accepts_violations))
            search(one, scenario, {true, at_optimum, {}});
        if (one.outcomes[0].status != Status::ok) break;
        inspect(false, effects);
        if (!one.contingencies) break;
        std::vector<int>& found = one.contingencies->found_by_inspection;
        std::vector<int> missed = inspection.unsolved;
        std::ranges::sort(inspection.violations, more_severe);
        for (const Reading& reading : inspection.violations)
            if (reading.id.outage != kIntact && reading.is_broken())
                missed.insert(missed.end() - length(inspection.unsolved), reading.id.outage);
        std::erase_if(missed, [&](int outage) { return one.contingencies->is_in_use(outage); });
        if (missed.empty()) break;
        if (round == kMostInspections) {
            one.give_up(1, Status::failed);
            break;
        }
        for (int outage : std::span(missed).first(std::min(length(missed), kLanes)))
            if (std::ranges::find(found, outage) == found.end()) found.push_back(outage);
    }
    if (one.contingencies) one.contingencies->found_by_inspection.clear();
    one.opfs[0].outside = one.dc_opfs[0].outside = nullptr;
    return one.outcomes[0];
}

const Outcome& Worker::solve_from_scratch(const Scenario& scenario, Interrupt& interrupt) {
    for (bool is_warm : {true, false}) {
        // Among local optima, the same start as a single ATC's leads to the same one.
        if (is_warm && (!one.contingencies || problem.base_case().has_local_optima)) continue;
        if (start(scenario, {.is_warm = is_warm}, interrupt))
            search(one, scenario, {problem.base_case().has_local_optima, {}, {}});
        if (one.outcomes[0].status != Status::failed) break;
    }
    return one.outcomes[0];
}

const Outcome& Worker::solve_sample(const Scenario& scenario, Interrupt& interrupt) {
    if (!one.contingencies) {
        one.interrupt = &interrupt;
        one.in_force[0].accepts_violations = one.dc_in_force[0].accepts_violations = false;
        solve_near_unchanged_case(one, problem, &scenario, 1);
        if (!one.unfinished && one.outcomes[0].status != Status::failed) return one.outcomes[0];
    }
    return solve_from_scratch(scenario, interrupt);
}

void Worker::solve_batch(const Batch& batch, Interrupt& interrupt, const AnswerTable& table) {
    many.stopwatch.lap(Stopwatch::sampling);
    many.unfinished = first_lanes(batch.count);
    if (!one.contingencies) solve_near_unchanged_case(many, problem, batch.scenarios.data(), batch.count);
    for_lanes(first_lanes(batch.count) & ~many.unfinished,
              [&](int i) { write(table, batch.positions[i], problem.answer(many.outcomes[i])); });
    many.stopwatch.lap(Stopwatch::limits);
    for_lanes(many.unfinished, [&](int i) {
        write(table, batch.positions[i], problem.answer(solve_from_scratch(batch.scenarios[i], interrupt)));
    });
    many.stopwatch.lap(Stopwatch::single);
}

}  // namespace atcfast
