#include "sweep/problem.hpp"

#include "opf/ac_tracking.hpp"
#include "opf/limit_points.hpp"
#include "opf/linear_atc.hpp"
#include "sweep/probe.hpp"
#include "sweep/report.hpp"
#include "sweep/stepper.hpp"

namespace atcfast {
namespace {

// In step with atcfast/transfer/limit_names.py.
enum class Named {
    branch,
    voltage,
    reactive,
    dc_voltage,
    dc_branch,
    converter_voltage,
    converter_current,
    modulation,
    converter_p,
    converter_q
};
constexpr std::int64_t kNoLimit = -1, kSourceSpent = -2, kSinkSpent = -3, kCollapse = -4;

void write(const AnswerTable& table, std::int64_t row, const Answer& answer) {
    table.status[row] = static_cast<std::uint8_t>(answer.status);
    table.limit[row] = answer.limit;
    table.atc[row] = answer.atc;
    table.ttc[row] = answer.ttc;
    table.etc[row] = answer.etc;
    table.transfer[row] = answer.transfer;
    table.load_lost[row] = answer.load_lost;
}

template <class T>
void solve_near_unchanged_case(Transfers<T>& transfers, const Problem& problem, const Scenario* scenarios, int count) {
    const LaneMask active = transfers.start(scenarios, count, problem.stage, problem.dc_stage());
    if (!active) return;
    if (problem.stage.model == Model::ac) track_ac_atc(transfers, problem.stage, active);
    else solve_linear_atc(transfers, problem.stage, problem.dc_stage(), active, true);
}

}  // namespace

Worker::Worker(const Problem& problem_in)
    : problem(problem_in),
      sensitivities(problem.grid(), problem.study),
      many(*problem.flow_model, problem.study, sensitivities),
      one(*problem.flow_model, problem.study, sensitivities) {}

const Outcome& Worker::solve_from_scratch(const Scenario& scenario, Interrupt& interrupt, bool explore,
                                          const AtOptimum& at_optimum) {
    one.interrupt = &interrupt;
    if (one.start(&scenario, 1, problem.stage, problem.dc_stage())) {
        if (problem.stage.model == Model::ac) met_local_optima = search_ac_atc(one, problem.stage, explore, at_optimum);
        else solve_linear_atc(one, problem.stage, problem.dc_stage(), 1, false);
    }
    return one.outcomes[0];
}

const Outcome& Worker::solve_quickly(const Scenario& scenario, Interrupt& interrupt) {
    if (!problem.study.has_contingencies()) {
        one.interrupt = &interrupt;
        solve_near_unchanged_case(one, problem, &scenario, 1);
        if (!one.unfinished && one.outcomes[0].status != Status::failed) return one.outcomes[0];
    }
    return solve_from_scratch(scenario, interrupt, problem.stage.has_local_optima);
}

void Worker::solve_batch(const Batch& batch, Interrupt& interrupt, const AnswerTable& table) {
    many.stopwatch.lap(Stopwatch::sampling);
    many.unfinished = first_lanes(batch.count);
    if (!problem.study.has_contingencies())
        solve_near_unchanged_case(many, problem, batch.scenarios.data(), batch.count);
    for_lanes(first_lanes(batch.count) & ~many.unfinished,
              [&](int i) { write(table, batch.positions[i], problem.answer(many.outcomes[i])); });
    many.stopwatch.lap(Stopwatch::limits);
    for_lanes(many.unfinished, [&](int i) {
        const Outcome& outcome = solve_from_scratch(batch.scenarios[i], interrupt, problem.stage.has_local_optima);
        write(table, batch.positions[i], problem.answer(outcome));
    });
    many.stopwatch.lap(Stopwatch::single);
}

Problem::Problem(std::shared_ptr<const FlowModel> flow_model_in, Study study_in, Interrupt& interrupt)
    : flow_model(std::move(flow_model_in)),
      study(std::move(study_in)),
      stage(grid(), study, flow_model->model),
      node_rows_(grid().node_count()),
      slot_rows_(grid().branch_count()) {
    const auto invert = [](const std::vector<int>& positions, std::vector<int>& rows) {
        for (int row = 0; row < length(positions); ++row)
            if (positions[row] >= 0) rows[positions[row]] = row;
    };
    invert(grid().bus_nodes, node_rows_);
    invert(grid().dc_bus_nodes, node_rows_);
    invert(grid().branch_slots, slot_rows_);
    invert(grid().dc_line_slots, slot_rows_);
    for (int row = 0; row < length(grid().converters); ++row) node_rows_[grid().converters[row].node] = row;

    if (stage.model == Model::linear) dc_stage_.emplace(grid(), study, Model::dc);
    if (study.keep_broken_limits) return;
    workers.with(
        [&](Worker& worker) {
            const Scenario unchanged;
            worker.one.interrupt = &interrupt;
            if (!worker.one.start(&unchanged, 1, stage, dc_stage())) return;
            find_ignored_limits(stage, worker.one);
            if (dc_stage_) find_ignored_limits(*dc_stage_, worker.one);
        },
        *this);
}

void Problem::find_ignored_limits(Stage& which, Transfers<double>& transfers) {
    std::vector<Reading> grazing;
    const auto sort_out = [&](int, const std::vector<Reading>& readings) {
        const size_t first = which.ignored.size();
        for (const Reading& reading : readings) {
            if (reading.excess() <= kBrokenBy) {
                grazing.push_back(reading);
            } else if (which.ignored.size() == first || which.ignored.back().id.whole() != reading.id.whole()) {
                which.ignored.push_back(reading);
            } else if (reading.excess() > which.ignored.back().excess()) {
                which.ignored.back() = reading;  // the branch's other end
            }
        }
    };
    std::vector<Reading> found;
    which.intact.scan(transfers.flows.state_of(which.model), 1, &found);
    sort_out(kIntact, found);
    for (const Reading& reading : which.ignored) which.intact.drop(reading.id);
    if (!transfers.security) return;

    if (which.model == Model::dc) which.screen = transfers.security->make_screen(which, *transfers.interrupt);
    const size_t intact = which.ignored.size();
    const auto& outages = transfers.security->applicable;
    for (int outage : transfers.security->survey(which, which.after_outage, outages, *transfers.interrupt, sort_out))
        which.outage_is_dropped[outage] = true;
    std::stable_sort(which.ignored.begin() + intact, which.ignored.end(),
                     [](const Reading& a, const Reading& b) { return a.id.outage < b.id.outage; });
    for (size_t n = intact; n < which.ignored.size(); ++n)
        which.ignored_after[which.ignored[n].id.outage].push_back(which.ignored[n].id.whole());
    for (auto& ids : which.ignored_after) std::ranges::sort(ids);
    which.unchanged_grazing = grazing;
}

void Problem::warm_up(Interrupt& interrupt) {
    if (warm_) return;
    std::unique_lock lock(warming_);
    if (warm_) return;
    Worker worker(*this);
    const Scenario unchanged;
    const bool starts_scenarios = !study.has_contingencies();
    stage.limit_points.clear();  // an earlier call may have been interrupted
    const Outcome outcome = worker.solve_from_scratch(unchanged, interrupt, true, [&](const Damping& damping) {
        if (starts_scenarios) keep_limit_point(stage, worker.one, damping);
    });
    stage.sink_is_spent = outcome.cause == Cause::sink;
    stage.has_local_optima = worker.met_local_optima || stage.limit_points.size() > 1 || study.frees_unit_voltages();
    if (stage.model != Model::ac && outcome.status == Status::ok && starts_scenarios) {
        keep_limit_point(stage, worker.one, {});
        if (dc_stage_) keep_limit_point(*dc_stage_, worker.one, {});
    }
    warm_ = true;
}

void Problem::sweep(const ScenarioSource& source, std::int64_t start, std::int64_t count, int threads,
                    Interrupt& interrupt, const AnswerTable& table, std::vector<double>* phase_seconds) {
    warm_up(interrupt);
    Dealer dealer(source, start, count, phase_seconds ? 1 : threads, study.has_contingencies() ? 1 : kLanes);
    const auto work = [&](Worker& worker) {
        if (phase_seconds) worker.many.stopwatch.start();
        dealer.deal(worker.queues, interrupt, [&](const Batch& batch) { worker.solve_batch(batch, interrupt, table); });
        if (phase_seconds) *phase_seconds = std::exchange(worker.many.stopwatch.seconds, {});
    };
    interrupt.run(dealer.threads(), [&] { workers.with(work, *this); });
}

Report Problem::atc(const Scenario& scenario, const OutsideSolver& outside, const FlowTable& table,
                    Interrupt& interrupt) {
    Report report;
    const auto work = [&](Worker& worker) {
        worker.one.opfs[0].outside = worker.one.dc_opfs[0].outside = &outside;
        worker.solve_from_scratch(scenario, interrupt);
        worker.one.opfs[0].outside = worker.one.dc_opfs[0].outside = nullptr;
        report = make_report(worker, scenario, table);
    };
    workers.with(work, *this);
    return report;
}

std::unique_ptr<AnyProbe> Problem::make_probe(Scenario scenario) const {
    if (stage.model != Model::ac) throw std::invalid_argument("a probe needs the ac model");
    return std::make_unique<Probe>(*this, std::move(scenario));
}

std::unique_ptr<AnyStepper> Problem::make_stepper() { return std::make_unique<Stepper>(*this); }

std::int64_t Problem::limit_code(LimitId id) const {
    const auto code = [&](Named kind, int row) {
        return std::int64_t{id.outage + 1} << 32 | static_cast<int>(kind) * (std::int64_t{1} << 28) | row;
    };
    switch (id.kind) {
        case LimitId::Kind::branch_end:
            return code(id.index / 2 < grid().ac_branches ? Named::branch : Named::dc_branch, slot_rows_[id.index / 2]);
        case LimitId::Kind::variable: {
            const NodeType type = grid().nodes[id.index / 2].type;
            const Named own = id.index & 1 ? Named::converter_q : Named::converter_p;
            return code(type == NodeType::converter ? own
                        : type == NodeType::direct  ? Named::dc_voltage
                                                    : Named::voltage,
                        node_rows_[id.index / 2]);
        }
        case LimitId::Kind::reactive: return code(Named::reactive, node_rows_[id.index]);
        case LimitId::Kind::converter_voltage: return code(Named::converter_voltage, id.index);
        case LimitId::Kind::converter_current: return code(Named::converter_current, id.index);
        case LimitId::Kind::modulation: return code(Named::modulation, id.index);
        default: return kCollapse;
    }
}

IgnoredLimits Problem::ignored_limits() const {
    IgnoredLimits ignored;
    for (const Reading& reading : stage.ignored) {
        ignored.codes.push_back(limit_code(reading.id));
        ignored.levels.push_back(reading.level);
        ignored.bounds.push_back(reading.bound);
    }
    return ignored;
}

Answer Problem::answer(const Outcome& outcome) const {
    const double mva = grid().base_mva, lost = mva * outcome.load_lost;
    if (outcome.status == Status::failed) return {outcome.status, kNoLimit, kNaN, kNaN, kNaN, kNaN, lost};
    // When an interface is maximised, the units that help it may be all that ran out.
    const std::int64_t codes[] = {outcome.status == Status::ok && study.maximise_interface ? kSourceSpent : kNoLimit,
                                  outcome.cause == Cause::limit ? limit_code(outcome.reading.id) : kNoLimit,
                                  kSourceSpent, kSinkSpent, kCollapse};
    const double etc = std::isnan(study.given_etc) ? outcome.etc : study.given_etc;
    const double atc = outcome.status == Status::ok ? larger(outcome.ttc - etc - study.margins, 0.0) : 0;
    return {outcome.status,
            codes[static_cast<int>(outcome.cause)],
            mva * atc,
            mva * outcome.ttc,
            mva * etc,
            mva * outcome.transfer,
            lost};
}

}  // namespace atcfast
