#include "sweep/problem.hpp"

#include "opf/ac_tracking.hpp"
#include "opf/limit_points.hpp"
#include "opf/linear_atc.hpp"
#include "sweep/probe.hpp"
#include "sweep/report.hpp"
#include "sweep/stepper.hpp"

namespace atcfast {
namespace {

constexpr std::int64_t kNoLimit = ATCFAST_LIMIT_NONE, kSourceSpent = ATCFAST_LIMIT_SOURCE,
                       kSinkSpent = ATCFAST_LIMIT_SINK, kCollapse = ATCFAST_LIMIT_COLLAPSE;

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
    const LaneMask active = transfers.start(scenarios, count, problem.base_case, problem.dc_base_case());
    if (!active) return;
    if (problem.base_case.model == Model::ac) track_ac_atc(transfers, problem.base_case, active);
    else solve_linear_atc(transfers, problem.base_case, problem.dc_base_case(), active, true);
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
    if (one.start(&scenario, 1, problem.base_case, problem.dc_base_case())) {
        if (problem.base_case.model == Model::ac)
            met_local_optima = search_ac_atc(one, problem.base_case, explore, at_optimum);
        else solve_linear_atc(one, problem.base_case, problem.dc_base_case(), 1, false);
    }
    return one.outcomes[0];
}

const Outcome& Worker::solve_quickly(const Scenario& scenario, Interrupt& interrupt) {
    if (!problem.study.has_contingencies()) {
        one.interrupt = &interrupt;
        solve_near_unchanged_case(one, problem, &scenario, 1);
        if (!one.unfinished && one.outcomes[0].status != Status::failed) return one.outcomes[0];
    }
    return solve_from_scratch(scenario, interrupt, problem.base_case.has_local_optima);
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
        const Outcome& outcome = solve_from_scratch(batch.scenarios[i], interrupt, problem.base_case.has_local_optima);
        write(table, batch.positions[i], problem.answer(outcome));
    });
    many.stopwatch.lap(Stopwatch::single);
}

Problem::Problem(std::shared_ptr<const FlowModel> flow_model_in, Study study_in, Interrupt& interrupt)
    : flow_model(std::move(flow_model_in)),
      study(std::move(study_in)),
      base_case(grid(), study, flow_model->model),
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

    if (base_case.model == Model::linear) dc_base_case_.emplace(grid(), study, Model::dc);
    if (study.keep_broken_limits) return;
    workers.with(
        [&](Worker& worker) {
            const Scenario unchanged;
            worker.one.interrupt = &interrupt;
            if (!worker.one.start(&unchanged, 1, base_case, dc_base_case())) return;
            find_ignored_limits(base_case, worker.one);
            if (dc_base_case_) find_ignored_limits(*dc_base_case_, worker.one);
        },
        *this);
}

void Problem::find_ignored_limits(BaseCaseCache& which, Transfers<double>& transfers) {
    std::vector<Reading> marginal_violations;
    const auto sort_out = [&](int, const std::vector<Reading>& readings) {
        const size_t first = which.ignored.size();
        for (const Reading& reading : readings) {
            if (reading.excess() <= kBrokenBy) {
                marginal_violations.push_back(reading);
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
    if (!transfers.contingency_analysis) return;

    if (which.model == Model::dc)
        which.screen = transfers.contingency_analysis->make_screen(which, *transfers.interrupt);
    const size_t intact = which.ignored.size();
    const auto& outages = transfers.contingency_analysis->applicable;
    for (int outage :
         transfers.contingency_analysis->analyse(which, which.after_outage, outages, *transfers.interrupt, sort_out))
        which.outage_is_dropped[outage] = true;
    std::stable_sort(which.ignored.begin() + intact, which.ignored.end(),
                     [](const Reading& a, const Reading& b) { return a.id.outage < b.id.outage; });
    for (size_t n = intact; n < which.ignored.size(); ++n)
        which.ignored_after[which.ignored[n].id.outage].push_back(which.ignored[n].id.whole());
    for (auto& ids : which.ignored_after) std::ranges::sort(ids);
    which.unchanged_marginal_violations = marginal_violations;
}

// No lock is held while the case is solved. The interrupt waits for Python's GIL, whose holder may be stepping this
// engine. So threads that arrive together each solve it, alike, and the first to finish keeps its result.
void Problem::warm_up(Interrupt& interrupt) {
    if (warm_) return;
    Worker worker(*this);
    const Scenario unchanged;
    const bool starts_scenarios = !study.has_contingencies();
    std::vector<LimitPoint> points, dc_points;
    const Outcome outcome = worker.solve_from_scratch(unchanged, interrupt, true, [&](const Damping& damping) {
        if (starts_scenarios) keep_limit_point(points, base_case, worker.one, damping);
    });
    if (base_case.model != Model::ac && outcome.status == Status::ok && starts_scenarios) {
        keep_limit_point(points, base_case, worker.one, {});
        if (dc_base_case_) keep_limit_point(dc_points, *dc_base_case_, worker.one, {});
    }
    std::unique_lock lock(warming_);
    if (warm_) return;
    base_case.sink_is_spent = outcome.cause == Cause::sink;
    base_case.has_local_optima = worker.met_local_optima || points.size() > 1 || study.frees_unit_voltages();
    base_case.limit_points = std::move(points);
    if (dc_base_case_) dc_base_case_->limit_points = std::move(dc_points);
    warm_ = true;
}

void Problem::sweep(const ScenarioSource& source, std::int64_t start, std::int64_t count, int threads,
                    Interrupt& interrupt, const AnswerTable& table, std::vector<PhaseTime>* profile) {
    warm_up(interrupt);
    Dealer dealer(source, start, count, profile ? 1 : threads, study.has_contingencies() ? 1 : kLanes);
    const auto work = [&](Worker& worker) {
        if (profile) worker.many.stopwatch.start();
        dealer.deal(worker.queues, interrupt, [&](const Batch& batch) { worker.solve_batch(batch, interrupt, table); });
        const std::vector<double> seconds = std::exchange(worker.many.stopwatch.seconds, {});
        for (int phase = 0; phase < length(seconds); ++phase)
            profile->push_back({Stopwatch::kNames[phase], seconds[phase]});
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
    if (base_case.model != Model::ac) throw std::invalid_argument("a probe needs the ac model");
    return std::make_unique<Probe>(*this, std::move(scenario));
}

std::unique_ptr<AnyStepper> Problem::make_stepper() { return std::make_unique<Stepper>(*this); }

std::int64_t Problem::limit_code(LimitId id) const {
    const auto code = [&](LimitKind kind, int row) {
        return std::int64_t{id.outage + 1} << 32 | static_cast<int>(kind) * (std::int64_t{1} << 28) | row;
    };
    switch (id.kind) {
        case LimitId::Kind::branch_end:
            return code(id.index / 2 < grid().ac_branches ? LimitKind::branch : LimitKind::dc_branch,
                        slot_rows_[id.index / 2]);
        case LimitId::Kind::variable: {
            const NodeType type = grid().nodes[id.index / 2].type;
            const LimitKind own = id.index & 1 ? LimitKind::converter_q : LimitKind::converter_p;
            return code(type == NodeType::converter ? own
                        : type == NodeType::direct  ? LimitKind::dc_voltage
                                                    : LimitKind::voltage,
                        node_rows_[id.index / 2]);
        }
        case LimitId::Kind::reactive: return code(LimitKind::reactive, node_rows_[id.index]);
        case LimitId::Kind::converter_voltage: return code(LimitKind::converter_voltage, id.index);
        case LimitId::Kind::converter_current: return code(LimitKind::converter_current, id.index);
        case LimitId::Kind::modulation: return code(LimitKind::modulation, id.index);
        default: return kCollapse;
    }
}

IgnoredLimits Problem::ignored_limits() const {
    IgnoredLimits ignored;
    for (const Reading& reading : base_case.ignored) {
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
