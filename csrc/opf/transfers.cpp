#include "opf/transfers.hpp"

#include <map>

namespace atcfast {
namespace {

constexpr int kNewLimitsPerRound = 6, kNewLimitsPerOutage = 3, kNewOutagesPerAnalysis = 24;

bool more_severe(const Reading& a, const Reading& b) {
    return std::pair(b.severity(), a.id) < std::pair(a.severity(), b.id);
}

}  // namespace

template <class T>
Transfers<T>::Transfers(const FlowModel& flow_model, const Study& study_in, Sensitivities& sensitivities_in)
    : study(study_in), flows(flow_model), sensitivities(sensitivities_in) {
    if constexpr (lanes<T> == 1)
        if (study.has_contingencies()) contingency_analysis = std::make_unique<ContingencyAnalysis>(study, flows);
}

template <class T>
void Transfers<T>::give_up(LaneMask lost, Status status) {
    if constexpr (lanes < T >> 1) unfinished |= lost;
    for_lanes(lost, [&](int i) { outcomes[i].status = status; });
}

template <class T>
LaneMask Transfers<T>::start(const Scenario* scenarios, int count, const BaseCaseCache& base_case,
                             const BaseCaseCache* dc_base_case) {
    unfinished = 0;
    Conditions<T>& conditions = flows.conditions;
    conditions.load(scenarios, count);
    const LaneMask lacking = conditions.rebalance(study.p_max, study.island_matters);
    LaneMask active = 0;
    for (int i = 0; i < count; ++i) {
        outcomes[i] = {};
        outcomes[i].load_lost = lane(conditions.load_lost, i);
        if (!has_both_sides(study, conditions.topologies[i], lane_of(conditions.node_load, i)))
            outcomes[i].status = Status::islanded;
        else if (lacking & bit(i)) outcomes[i].status = Status::unbalanced;
        else active |= bit(i);
    }
    stopwatch.lap(Stopwatch::scenario);

    base_case.intact.attach(flows.state);
    if (dc_base_case) dc_base_case->intact.attach(flows.dc_state);
    const LaneMask solved = flows.solve(active);
    give_up(active & ~solved, Status::diverged);
    if (!study.interface.empty())
        for_lanes(solved, [&](int i) {
            outcomes[i].etc = outcomes[i].ttc = value_of(study, flows.state.view(i), {Measure::Kind::interface, 0});
        });
    if (contingency_analysis && solved) {
        const Scenario& scenario = scenarios[0];
        is_unchanged_case_ = !scenario.has_outages() && scenario.load_mw.empty() && scenario.gen_mw.empty();
        contingency_analysis->begin(scenario);
    }
    stopwatch.lap(Stopwatch::zero_transfer);
    return solved;
}

template <class T>
bool Transfers<T>::check_outages_at_zero_transfer(const BaseCaseCache& base_case) {
    if (is_unchanged_case_ && base_case.unchanged_marginal_violations) {
        found_[0] = *base_case.unchanged_marginal_violations;
        return true;
    }
    const auto keep = [&](int, const std::vector<Reading>& readings) {
        found_[0].insert(found_[0].end(), readings.begin(), readings.end());
    };
    return contingency_analysis
        ->analyse(base_case, base_case.after_outage, contingency_analysis->applicable, *interrupt, keep)
        .empty();
}

template <class T>
LaneMask Transfers<T>::check_zero_transfer(const BaseCaseCache& base_case, LaneMask active) {
    State<T>& state = flows.state_of(base_case.model);
    const bool decides = &state == &flows.state;  // the dc step of `linear` sets no status
    for (auto& found : found_) found.clear();
    base_case.intact.scan(state, active, found_.data());
    const auto is_broken = [](const Reading& reading) { return reading.excess() > kBrokenBy; };
    for_lanes(active, [&](int i) {
        std::vector<Reading>& found = found_[i];
        const bool solvable =
            !contingency_analysis || std::ranges::any_of(found, is_broken) || check_outages_at_zero_transfer(base_case);
        const auto harmless = std::ranges::partition(found, is_broken);
        if (solvable && harmless.size() == found.size()) {
            opfs_of(base_case.model)[i].marginal_violations = found;
            opfs_of(base_case.model)[i].controls.set_up(study, state, i);
            return;
        }
        active &= ~bit(i);
        if (!decides) return;
        outcomes[i].status = solvable ? Status::violated : Status::diverged;
        if (!solvable) return;
        outcomes[i].cause = Cause::limit;
        outcomes[i].reading = *std::min_element(found.begin(), harmless.begin(), more_severe);
    });
    stopwatch.lap(Stopwatch::limits);
    return active;
}

template <class T>
void Transfers<T>::begin(const BaseCaseCache& base_case, LaneMask active, const LimitPoint* from) {
    outages_in_use.clear();
    for_lanes(active, [&](int i) {
        const View view = flows.state_of(base_case.model).view(i);
        if (from) opfs_of(base_case.model)[i].begin_from(from->warm, study, base_case.intact, view);
        else opfs_of(base_case.model)[i].begin(study, base_case.intact, view);
    });
}

template <class T>
bool Transfers<T>::admit(ReducedOpf& opf, const MonitoredSet& monitored, const View& view, std::vector<Reading>& found,
                         int most) {
    std::erase_if(found, [&](const Reading& reading) { return opf.find(reading.id) >= 0; });
    if (found.empty()) return false;
    const int count = std::min(most, length(found));
    std::partial_sort(found.begin(), found.begin() + count, found.end(), more_severe);
    for (int n = 0; n < count; ++n) opf.track(found[n].id, monitored, view);
    return true;
}

template <class T>
bool Transfers<T>::observe_outages(const BaseCaseCache& base_case) {
    ReducedOpf& opf = opfs_of(base_case.model)[0];
    bool any = false;
    for (int outage : outages_in_use) {
        interrupt->check();
        State<double>* state = contingency_analysis->solve(base_case, base_case.after_outage, outage);
        if (!state) {
            unsolved_outage = outage;
            break;
        }
        std::vector<Reading>& found = found_[0];
        found.clear();
        base_case.after_outage.scan(*state, 1, &found);
        for (Reading& reading : found) reading.id.outage = outage;
        std::erase_if(found, [&](const Reading& reading) { return base_case.ignores(reading.id); });
        opf.read(outage, base_case.after_outage, state->view(0));
        any |= admit(opf, base_case.after_outage, state->view(0), found, kNewLimitsPerOutage);
        const auto lacks_slopes = [&](const TrackedLimit& entry) {
            return entry.id.outage == outage && !entry.has_slopes;
        };
        if (std::ranges::none_of(opf.tracked, lacks_slopes)) continue;
        if (base_case.model == Model::ac && !state->refactorise()) {
            unsolved_outage = outage;
            break;
        }
        opf.find_slopes(outage, state->view(0), sensitivities);
    }
    return any;
}

template <class T>
LaneMask Transfers<T>::observe(const BaseCaseCache& base_case, LaneMask active) {
    const State<T>& state = flows.state_of(base_case.model);
    for (auto& found : found_) found.clear();
    base_case.intact.scan(state, active, found_.data());
    LaneMask grown = 0;
    for_lanes(active, [&](int i) {
        const View view = state.view(i);
        ReducedOpf& opf = opfs_of(base_case.model)[i];
        opf.read(kIntact, base_case.intact, view);
        if (admit(opf, base_case.intact, view, found_[i], kNewLimitsPerRound + length(opf.tracked) / 2))
            grown |= bit(i);
    });
    stopwatch.lap(Stopwatch::limits);
    for_lanes(active, [&](int i) { opfs_of(base_case.model)[i].find_slopes(kIntact, state.view(i), sensitivities); });
    stopwatch.lap(Stopwatch::slopes);
    unsolved_outage = kIntact;
    if (active && contingency_analysis && observe_outages(base_case)) grown = 1;
    return grown;
}

// Outages that overload the same branch mostly fall together, so each limit puts forward its worst one alone.
template <class T>
bool Transfers<T>::analyse_contingencies(const BaseCaseCache& base_case) {
    if (!contingency_analysis) return false;
    const auto in_use = [&](int outage) { return std::ranges::find(outages_in_use, outage) != outages_in_use.end(); };
    const auto is_held = [&](const Reading& reading) {
        return std::ranges::any_of(opfs_of(base_case.model)[0].marginal_violations, [&](const Reading& held) {
            return held.id == reading.id && reading.excess() <= held.excess() + 1e-8;
        });
    };
    std::map<LimitId, Reading> worst;
    const auto keep = [&](int outage, const std::vector<Reading>& readings) {
        if (in_use(outage)) return;
        for (const Reading& reading : readings) {
            if (is_held(reading)) continue;
            const auto [entry, is_new] = worst.try_emplace({reading.id.kind, reading.id.whole().index}, reading);
            if (!is_new && more_severe(reading, entry->second)) entry->second = reading;
        }
    };
    const std::vector<int> unsolved = contingency_analysis->analyse(base_case, base_case.after_outage,
                                                                    contingency_analysis->applicable, *interrupt, keep);
    std::vector<Reading> ranked;
    for (const auto& entry : worst) ranked.push_back(entry.second);
    std::ranges::sort(ranked, more_severe);

    const int before = length(outages_in_use);
    for (const Reading& reading : ranked)
        if (length(outages_in_use) < before + kNewOutagesPerAnalysis && !in_use(reading.id.outage))
            outages_in_use.push_back(reading.id.outage);
    // An outage without a power flow waits until the limits have cut the transfer back, which mostly cures it.
    for (int outage : unsolved)
        if (length(outages_in_use) == before && !in_use(outage)) outages_in_use.push_back(outage);
    return length(outages_in_use) > before;
}

template <class T>
void Transfers<T>::finish(const BaseCaseCache& base_case, int index) {
    const ReducedOpf& opf = opfs[index];
    Outcome& outcome = outcomes[index];
    outcome.status = Status::ok;
    outcome.transfer = opf.controls.transfer();
    const View view = flows.state_of(base_case.model).view(index);
    outcome.ttc = study.interface.empty() ? outcome.transfer : value_of(study, view, {Measure::Kind::interface, 0});

    outcome.cause = opf.controls.source_is_spent() ? Cause::source
                    : opf.controls.sink_is_spent() ? Cause::sink
                                                   : Cause::none;
    if (outcome.cause != Cause::none) return;
    double hardest = 0;
    for (const Cut& cut : opf.cuts) {
        const TrackedLimit& entry = opf.tracked[cut.tracked];
        if (entry.id.kind == LimitId::Kind::balance || cut.multiplier <= 0) continue;
        // Of two equal limits, such as parallel circuits, rounding must not decide which is named.
        const double pressure = opf.price(cut.tracked) * opf.steepest_slope(cut.tracked);
        if (pressure <= hardest * (1 + 1e-9)) continue;
        hardest = pressure;
        outcome.cause = entry.id.kind == LimitId::Kind::collapse ? Cause::collapse : Cause::limit;
        outcome.reading = entry.reading();
    }
}

template class Transfers<double>;
template class Transfers<Pack>;

}  // namespace atcfast
