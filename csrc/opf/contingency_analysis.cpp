#include "opf/contingency_analysis.hpp"

namespace atcfast {
namespace {

constexpr double kNearlyBroken = 0.999;  // of a rating
constexpr int kManySteps = 20;           // a state that takes more is far from linear

}  // namespace

ContingencyAnalysis::ContingencyAnalysis(const FlowModel& flow_model, const Study& study)
    : flow_model_(flow_model), study_(study), own_(flow_model) {}

void ContingencyAnalysis::begin(const Scenario& scenario, const Topology& intact) {
    scenario_ = &scenario;
    intact_ = &intact;
    last_.clear();
}

template <class T>
LaneMask ContingencyAnalysis::solve_lanes(Flows<T>& flows, const OperatingPoint& point, const MonitoredSet& monitored,
                                          std::span<const int> outages, double tolerance,
                                          const Difference* guess) const {
    LaneMask solved = 0;
    for (int i = 0; i < length(outages); ++i) {
        flows.conditions.set_topology(i, *scenario_, &study_.contingencies[outages[i]]);
        solved |= flows.conditions.topologies[i].has_slack() * bit(i);
    }
    const auto solve_model = [&](State<T>& state, const ModelPoint& intact) {
        solved = state.start_from(intact.state, *intact_, solved);
        for_lanes(solved, [&](int i) { apply_contingency(study_, intact, state, i); });
        state.tolerance = larger(state.model == Model::ac ? tolerance : 0, state.grid.tolerance);
        if constexpr (lanes<T> == 1) {
            if (guess && solved) {
                std::vector<double> x = state.x;
                for (size_t row = 0; row < x.size(); ++row) x[row] += guess->x[row];
                state.return_to(x, guess->bounds);
                solved = state.solve(solved);
                return;
            }
        }
        solved = state.solve_anew(solved);
    };
    if (point.model == Model::linear) {
        flows.dc_state.monitor(nullptr, false);
        solve_model(flows.dc_state, point.dc);
    }
    monitored.attach(flows.state_of(point.model));
    solve_model(flows.state_of(point.model), point.own);
    return solved;
}

State<double>* ContingencyAnalysis::solve(const OperatingPoint& point, const MonitoredSet& monitored, int outage) {
    const auto solves = [&](const Difference* guess) {
        return solve_lanes(own_.one, point, monitored, {&outage, 1}, 0, guess);
    };
    const auto last = last_.find(outage);
    ++solved_states;
    if (!(last != last_.end() && solves(&last->second)) && !solves(nullptr)) return nullptr;
    State<double>& state = own_.one.state_of(point.model);
    if (point.model != Model::ac) return &state;
    Difference& difference = last_[outage] = {state.x, state.bounds()};
    for (size_t row = 0; row < state.x.size(); ++row) difference.x[row] -= point.own.state.x[row];
    return &state;
}

template <class T>
LaneMask ContingencyAnalysis::read_lanes(Flows<T>& flows, const OperatingPoint& point, const MonitoredSet& monitored,
                                         std::span<const int> outages, const AnalysisOptions& options, int thread,
                                         Analysed* found) const {
    State<T>& state = flows.state_of(point.model);
    std::array<std::vector<Reading>, lanes<T>> readings;
    LaneMask solved = solve_lanes(flows, point, monitored, outages, options.tolerance), rough = 0, hard = 0;
    if (!solved) return 0;
    monitored.scan(state, solved, readings.data());
    const auto matters = [](const Reading& reading) {
        return reading.id.kind != LimitId::Kind::branch_end || reading.loading() > kNearlyBroken;
    };
    for_lanes(solved, [&](int i) {
        if (state.steps[i] > kManySteps || (lanes<T> == 1 && point.model == Model::ac)) hard |= bit(i);
        if (lane(state.mismatch, i) < state.grid.tolerance || std::ranges::none_of(readings[i], matters)) return;
        rough |= bit(i);
        readings[i].clear();
    });
    if (rough) {
        state.tolerance = state.grid.tolerance;
        solved = (solved & ~rough) | state.solve(rough);
        monitored.scan(state, solved & rough, readings.data());
    }
    for_lanes(solved, [&](int i) {
        for (Reading& reading : readings[i]) reading.id.outage = outages[i];
        found[i] = {true, std::move(readings[i])};
        if (options.on_solved) options.on_solved(thread, outages[i], state.view(i), hard & bit(i));
    });
    return solved;
}

std::vector<Analysed> ContingencyAnalysis::analyse(const OperatingPoint& point, const MonitoredSet& monitored,
                                                   std::span<const int> outages, const AnalysisOptions& options,
                                                   Interrupt& interrupt) {
    std::vector<Analysed> found(outages.size());
    solved_states += length(outages);
    if (options.shows_progress) interrupt.total += length(outages);
    std::atomic<int> next = 0, threads_started = 0;
    const auto work = [&] {
        const int thread = threads_started++;
        std::optional<Workspace> extra;
        Workspace& space = thread == 0 ? own_ : extra.emplace(flow_model_);
        for (int first; (first = next.fetch_add(kLanes)) < length(outages);) {
            interrupt.check();
            const auto some = outages.subspan(first, std::min(kLanes, length(outages) - first));
            const LaneMask solved = read_lanes(space.many, point, monitored, some, options, thread, &found[first]);
            for_lanes(first_lanes(length(some)) & ~solved, [&](int i) {
                read_lanes(space.one, point, monitored, some.subspan(i, 1), options, thread, &found[first + i]);
            });
            if (options.shows_progress) interrupt.done += length(some);
        }
    };
    const int threads = std::min(options.threads, packs_for(length(outages)));
    threads > 1 ? interrupt.run(threads, work) : work();
    return found;
}

}  // namespace atcfast
