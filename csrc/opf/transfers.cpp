#include "opf/transfers.hpp"

namespace atcfast {
namespace {

constexpr int kNewLimitsPerRound = 6;
constexpr int kNewOutages = 24, kNewOutagesOnARay = 2;  // per analysis; along a ray only one will bind
// A limit that a transfer moves by less than this, in pu, on the way to its bound was there from the start.
// So was one that it reaches within the second, the accuracy of a transfer.
constexpr double kNoWayToGo = 1e-5, kNoTransfer = 5e-4;
constexpr double kDoubtOfASample = 30 * kSampleMismatch;  // pu, in a level at that mismatch
constexpr double kPricingHold = 1e2;                      // keeps the step too short to reach any other limit

}  // namespace

bool admit(ReducedOpf& opf, LimitsInForce& in_force, const MonitoredSet& monitored, const View& view,
           std::vector<Reading>& found, int most) {
    std::erase_if(found, [&](const Reading& reading) { return opf.find(reading.id) >= 0; });
    in_force.keep_broken(found);
    if (found.empty()) return false;
    const int count = std::min(most, length(found));
    std::partial_sort(found.begin(), found.begin() + count, found.end(), more_severe);
    for (int n = 0; n < count; ++n) opf.track(found[n].id, monitored, view);
    return true;
}

template <class T>
Transfers<T>::Transfers(const FlowModel& flow_model, const Study& study_in, const ContingencyList* list,
                        Sensitivities& sensitivities_in)
    : study(study_in),
      flows(flow_model),
      sensitivities(sensitivities_in),
      factors(lanes<T>, TransferFactors(flow_model, study_in)) {
    for (int i = 0; i < lanes<T>; ++i) {
        opfs[i].in_force = &in_force[i];
        dc_opfs[i].in_force = &dc_in_force[i];
    }
    if constexpr (lanes<T> == 1)
        if (list) contingencies = std::make_unique<ContingencyCheck>(*this, *list);
}

template <class T>
void Transfers<T>::give_up(LaneMask lost, Status status) {
    if constexpr (lanes < T >> 1) unfinished |= lost;
    for_lanes(lost, [&](int i) { outcomes[i].status = status; });
}

// A sample's state needs to be exact only where its levels decide a status or set a bound.
template <class T>
LaneMask Transfers<T>::solve_zero_transfer(const BaseCaseCache& base_case, LaneMask active) {
    State<T>& state = flows.state;
    const double exact = state.grid.tolerance;
    const bool may_be_rough = effort.is_warm && state.model == Model::ac && !contingencies && study.voltage_cutoff == 0;
    state.tolerance = may_be_rough ? larger(kSampleMismatch, exact) : exact;
    const LaneMask solved = flows.solve(active);
    state.tolerance = exact;
    if (!may_be_rough || !solved) return solved;
    const LaneMask rough = solved & exceeds(state.mismatch, splat<T>(exact));
    for (auto& found : found_) found.clear();
    intact_limits(base_case).scan(state, rough, found_.data(), kDoubtOfASample);
    LaneMask near_a_limit = 0;
    for_lanes(rough, [&](int i) { near_a_limit |= !found_[i].empty() * bit(i); });
    return (solved & ~near_a_limit) | state.solve(near_a_limit);
}

template <class T>
LaneMask Transfers<T>::start(const Scenario* scenarios, int count, const BaseCaseCache& base_case,
                             const BaseCaseCache* dc_base_case) {
    unfinished = 0;
    scenarios_ = scenarios;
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

    intact_limits(base_case).attach(flows.state);
    if (dc_base_case) intact_limits(*dc_base_case).attach(flows.dc_state);
    const LaneMask solved = solve_zero_transfer(base_case, active);
    give_up(active & ~solved, Status::diverged);
    if (!study.interface.empty())
        for_lanes(solved, [&](int i) {
            outcomes[i].etc = outcomes[i].ttc = value_of(study, flows.state.view(i), {Measure::Kind::interface, 0});
        });
    if (contingencies && solved) contingencies->begin(scenarios[0]);
    stopwatch.lap(Stopwatch::zero_transfer);
    return solved;
}

template <class T>
const std::array<std::vector<Reading>, lanes<T>>& Transfers<T>::read_zero_transfer(const BaseCaseCache& base_case,
                                                                                   LaneMask active) {
    State<T>& state = flows.state_of(base_case.model);
    const bool is_own_model = &state == &flows.state;
    for (auto& found : found_) found.clear();
    intact_limits(base_case).scan(state, active, found_.data());
    std::vector<T>& kept = is_own_model ? at_zero : dc_at_zero;
    if (base_case.model == Model::ac || study.voltage_cutoff > 0) kept = state.x;
    if (base_case.model == Model::ac && study.reactive_limits) surplus_at_zero = state.surplus();
    for_lanes(active, [&](int i) {
        Controls& controls = opfs_of(base_case.model)[i].controls;
        if (is_own_model || !contingencies) controls.set_up(study, state, i);
        if (is_own_model) factors[i].begin(scenarios_[i], flows.conditions.topologies[i], controls);
        in_force_of(base_case.model)[i].begin(study, base_case, factors[i], flows.conditions.topologies[i], found_[i],
                                              lane_of(kept, i));
        // The linear model's states after contingencies take their losses from the dc model's.
        if (contingencies && base_case.model == Model::linear) dc_opfs[i].controls.set_up(study, flows.dc_state, i);
    });
    return found_;
}

template <class T>
LaneMask Transfers<T>::check_zero_transfer(const BaseCaseCache& base_case, LaneMask active) {
    read_zero_transfer(base_case, active);
    for_lanes(active, [&](int i) {
        std::optional<Reading> obstacle;
        for (const Reading& reading : found_[i])
            if ((!obstacle || more_severe(reading, *obstacle)) && in_force_of(base_case.model)[i].blocks(reading))
                obstacle = reading;
        const bool decides = base_case.model == flows.state.model;  // the dc step of `linear` sets no status
        if (contingencies && !obstacle) {
            obstacle = contingencies->check_zero_transfer(base_case);
            if (decides) outcomes[i].checked = length(contingencies->checked);
        }
        if (contingencies) outcomes[i].newly_skipped = contingencies->applying.newly_skipped;
        if (!obstacle) return;
        active &= ~bit(i);
        if (!decides) return;
        outcomes[i].status = obstacle->id.kind == LimitId::Kind::no_solution ? Status::diverged : Status::violated;
        outcomes[i].cause = Cause::limit;
        outcomes[i].reading = *obstacle;
    });
    stopwatch.lap(Stopwatch::limits);
    return active;
}

template <class T>
void Transfers<T>::begin(const BaseCaseCache& base_case, LaneMask active, const LimitPoint* from) {
    if (contingencies && active) contingencies->start_search(base_case);
    for_lanes(active, [&](int i) {
        const View view = flows.state_of(base_case.model).view(i);
        if (from) opfs_of(base_case.model)[i].begin_from(from->warm, study, intact_limits(base_case), view);
        else opfs_of(base_case.model)[i].begin(study, intact_limits(base_case), view);
    });
}

template <class T>
LaneMask Transfers<T>::observe(const BaseCaseCache& base_case, LaneMask active, bool with_slopes) {
    const State<T>& state = flows.state_of(base_case.model);
    const MonitoredSet& monitored = intact_limits(base_case);
    for (auto& found : found_) found.clear();
    monitored.scan(state, active, found_.data());
    LaneMask grown = 0;
    for_lanes(active, [&](int i) {
        const View view = state.view(i);
        ReducedOpf& opf = opfs_of(base_case.model)[i];
        opf.read(kIntact, monitored, view);
        if (admit(opf, in_force_of(base_case.model)[i], monitored, view, found_[i],
                  kNewLimitsPerRound + length(opf.tracked) / 2))
            grown |= bit(i);
    });
    stopwatch.lap(Stopwatch::limits);
    for_lanes(with_slopes ? active : 0,
              [&](int i) { opfs_of(base_case.model)[i].find_slopes(kIntact, state.view(i), sensitivities); });
    stopwatch.lap(Stopwatch::slopes);
    if (active && contingencies && contingencies->observe(base_case, with_slopes)) grown = 1;
    return grown;
}

template <class T>
bool Transfers<T>::analyse_contingencies(const BaseCaseCache& base_case) {
    return contingencies &&
           contingencies->find_more(base_case, study.is_one_dimensional() ? kNewOutagesOnARay : kNewOutages);
}

template <>
void Transfers<double>::price_present_point(const BaseCaseCache& base_case) {
    ReducedOpf& opf = opfs[0];
    opf.expire_slopes();
    if (!flows.state.refactorise()) return;
    observe(base_case, 1);
    if (unsolved_outage() != kIntact) return;
    Damping damping;
    damping.hold = 1;
    damping.hold_weights.assign(opf.controls.packs, splat<Pack>(kPricingHold));
    opf.forgive(kBrokenBy);
    opf.optimise(qp, &damping);
}

template <class T>
void Transfers<T>::finish(const BaseCaseCache& base_case, int index) {
    const ReducedOpf& opf = opfs[index];
    Cause cause = opf.controls.source_is_spent() ? Cause::source
                  : opf.controls.sink_is_spent() ? Cause::sink
                                                 : Cause::none;
    if (cause != Cause::none) return finish(base_case, index, cause, {}, 0);
    Reading reading{};
    double hardest = 0, slope = 0;
    for (const Cut& cut : opf.cuts) {
        const TrackedLimit& entry = opf.tracked[cut.tracked];
        if (entry.id.kind == LimitId::Kind::balance || cut.multiplier <= 0) continue;
        // Of two equal limits, such as parallel circuits, rounding must not decide which is named.
        const double pressure = opf.price(cut.tracked) * opf.steepest_slope(cut.tracked);
        if (pressure <= hardest * (1 + 1e-9)) continue;
        hardest = pressure;
        cause = entry.id.kind == LimitId::Kind::collapse ? Cause::collapse : Cause::limit;
        reading = entry.reading();
        slope = 1 / opf.price(cut.tracked);
    }
    finish(base_case, index, cause, reading, slope);
}

template <class T>
void Transfers<T>::finish(const BaseCaseCache& base_case, int index, Cause cause, const Reading& reading,
                          double slope) {
    const Controls& controls = opfs[index].controls;
    Outcome& outcome = outcomes[index];
    outcome.status = Status::ok;
    outcome.cause = cause;
    outcome.reading = reading;
    outcome.transfer = controls.transfer();
    outcome.delivered = controls.delivered();
    const View view = flows.state_of(base_case.model).view(index);
    outcome.ttc = study.interface.empty() ? outcome.transfer : value_of(study, view, {Measure::Kind::interface, 0});

    const auto keep_at_zero = [&](Status status, const Reading& why) {
        outcome.status = status;
        outcome.cause = Cause::limit;
        outcome.reading = why;
        outcome.transfer = outcome.delivered = 0;
        outcome.ttc = outcome.etc;
    };
    if (cause == Cause::limit && (outcome.transfer * slope <= kNoWayToGo || outcome.transfer < kNoTransfer))
        if (const Reading* held = in_force[index].held_at(reading.id, reading.bound))
            keep_at_zero(Status::violated, *held);
    if (const int outage = in_force[index].diverged_outage; outage != kIntact)
        keep_at_zero(Status::diverged, {{LimitId::Kind::no_solution, 0, outage}, 0, 0});
}

template class Transfers<double>;
template class Transfers<Pack>;

}  // namespace atcfast
