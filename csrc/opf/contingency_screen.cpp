#include "opf/contingency_screen.hpp"

#include "network/reactive_output.hpp"

namespace atcfast {
namespace {

using Kind = ContingencyList::Kind;

constexpr double kUnpredicted = -1, kUnscreened = -2;  // urgencies

constexpr double kMostDrift = 0.03;       // of a rating; a contingency that may drift more takes a solve of its own
constexpr double kRounding = 1e-7;        // pu
constexpr double kFactorRounding = 1e-5;  // of a factor kept in single precision

// The margins below are several times the worst errors measured against unscreened analyses.
constexpr double kLeastMargin = 2e-3;                // of a rating
constexpr double kAmountError = 0.05;                // of the dc model's change in a flow
constexpr double kEffectError = 0.5;                 // of any other effect
constexpr double kUnlistedSafety = 2;                // on the largest effect that is not listed
constexpr double kReliefError = 0.01;                // in a branch's sensitivity to the transfer
constexpr double kResistiveShare = 0.3;              // how much more a voltage feels Q than P
constexpr double kMostVoltageDrift = 0.02;           // pu
constexpr double kSmallFlow = 0.1, kMostGrowth = 9;  // an effect of less flow, in pu, is mostly reactive
constexpr double kLeastVoltageMargin = 1e-3, kOutputPerVoltage = 30;
// A state with a lower voltage, a larger fall or a wider angle than these may have no power flow.
constexpr double kLowVoltage = 0.85, kDeepFall = 0.12, kWideAngle = 0.6;

}  // namespace

ContingencyScreen::ContingencyScreen(const FlowModel& flow_model, const Study& study, const ContingencyList& list,
                                     LimitsInForce& in_force, TransferFactors& transfer_factors)
    : grid_(flow_model.grid()),
      study_(study),
      list_(list),
      in_force_(in_force),
      transfer_factors_(transfer_factors),
      factors_(flow_model, study, list),
      participant_of_unit_(grid_.units.size(), -1),
      predictions_(list.shapes.size()) {
    for (int m = 0; m < length(study.participants); ++m)
        if (study.participants[m].kind <= Participant::Kind::sink_unit)
            participant_of_unit_[study.participants[m].element] = m;
    for (const Plant& plant : grid_.plants) {
        double susceptance = 0;
        for (int end : grid_.ends_at[plant.node]) susceptance += magnitude(grid_.dc[end / 2].susceptance);
        plant_reactances_.push_back(2 / susceptance);  // its own branches, and as much again behind them
    }
}

void ContingencyScreen::begin(const BaseCaseCache& base_case, const View& view, const ModelPoint& point) {
    is_usable_ = base_case.factors && factors_.begin(*base_case.factors, view.topology);
    if (!is_usable_) return;
    zero_levels_.read(view, base_case.after_outage.has_circles());
    if (view.model != Model::dc) read_quantities(view, zero_quantities_);
    zero_lost_.resize(list_.shapes.size());
    for (int outage = 0; outage < length(list_.shapes); ++outage)
        if (list_.shapes[outage].kind != Kind::general)
            zero_lost_[outage] = lost_power(list_.shapes[outage], view, point);
}

const std::vector<Candidate>& ContingencyScreen::choose(const Request& request) {
    request_ = &request;
    const BaseCaseCache& base_case = request.base_case;
    const bool is_nearer_limit =
        request.is_warm && base_case.effects_at_limit && request.transfer > base_case.effects_at_limit->transfer / 2;
    effects_ = is_nearer_limit ? &*base_case.effects_at_limit : base_case.effects ? &*base_case.effects : nullptr;
    readings.clear();
    const bool is_screened = is_usable_ && (!effects_ || read_headroom());
    urgency_.assign(list_.shapes.size(), is_screened ? -kInfinity : kUnscreened);
    if (request.purpose == Purpose::readings) slot_.assign(list_.shapes.size(), -1);
    if (is_usable_) {
        if (request.purpose != Purpose::solvability) set_thresholds();
        predict();
        if (request.purpose != Purpose::solvability) screen_branches();
    }
    candidates_.clear();
    for (int outage : request.outages)
        if (urgency_[outage] > -kInfinity) candidates_.push_back({outage, urgency_[outage]});
    std::ranges::stable_sort(candidates_, std::greater{}, &Candidate::urgency);
    return candidates_;
}

// A threshold is the active flow at which a branch comes within its margin of its rating.
void ContingencyScreen::set_thresholds() {
    const MonitoredSet& monitored = request_->monitored;
    levels_.read(request_->view, monitored.has_circles());
    thresholds_.resize(grid_.ac_branches);
    margins_.resize(grid_.ac_branches);
    is_near_.assign(grid_.ac_branches, false);
    near_.clear();
    for (int k = 0; k < grid_.ac_branches; ++k) {
        const double rating = monitored.ratings[k];
        thresholds_[k] = kInfinity;
        if (rating == kInfinity || request_->view.topology.opened.contains(k)) continue;
        margins_[k] = effects_ ? kLeastMargin * rating + kUnlistedSafety * effects_->unlisted.error[k] : -kRounding / 2;
        const double most = monitored.alarm_fraction() * rating - margins_[k],
                     squared = most * most - levels_.rest_squared[k];
        thresholds_[k] = !effects_ ? most : most > 0 && squared > 0 ? std::sqrt(squared) : -1;
        if (magnitude(levels_.active[k]) + (kListedShare + kMostDrift) * rating <= thresholds_[k]) continue;
        near_.push_back(k);
        is_near_[k] = true;
    }
}

void ContingencyScreen::predict() {
    listed_.clear();
    unlisted_.clear();
    const OutageFactors& table = *request_->base_case.factors;
    for (int outage : request_->outages) {
        const ContingencyList::Shape& shape = list_.shapes[outage];
        const ScenarioFactors::Column column = factors_.column(outage);
        const bool needs_reading = request_->purpose == Purpose::readings && shape.kind != Kind::branch;
        if (std::isnan(column.gain) || needs_reading || (effects_ && !effects_->outages[outage].is_known)) {
            pick(outage, kUnpredicted);
            continue;
        }
        Prediction& p = predictions_[outage];
        p.lost = lost_power(shape, request_->view, request_->point);
        p.gain = column.gain;
        p.amount = column.gain * p.lost.p;
        p.spread = effects_ ? kAmountError * magnitude(p.amount) +
                                  magnitude(p.gain * (p.lost.q - effects_->outages[outage].lost.q))
                            : 0;
        const double most = magnitude(p.amount) + p.spread;
        p.drift = column.drift * most;
        (most <= table.columns[outage].most_amount && p.drift <= kMostDrift ? listed_ : unlisted_).push_back(outage);
        if (effects_) screen_voltages(outage, column);
        if (effects_ && request_->purpose != Purpose::solvability) screen_residuals(outage);
    }
}

void ContingencyScreen::screen_branches() {
    const OutageFactors& table = *request_->base_case.factors;
    const std::vector<double>&ratings = request_->monitored.ratings, &flows = levels_.active;
    for (int outage : listed_) {
        const Prediction& p = predictions_[outage];
        const double least_share = kListedShare / (magnitude(p.amount) + p.spread);
        for (int n = table.columns[outage].first; n < table.columns[outage].last && table.pairs[n].share >= least_share;
             ++n) {
            const auto [k, share, factor] = table.pairs[n];
            const double most =
                magnitude(flows[k] + factor * p.amount) + magnitude(factor) * p.spread + p.drift * ratings[k];
            if (most > thresholds_[k] && !is_near_[k]) examine(outage, k, factors_.factor(k, outage, factor));
        }
    }
    factors_.for_columns(unlisted_, [&](std::span<const int> some, const std::vector<Pack>& angles) {
        const auto of_each = [&](double Prediction::*member) {
            return gather<Pack>([&](int i) { return i < length(some) ? predictions_[some[i]].*member : 0; });
        };
        const Pack amount = of_each(&Prediction::amount), spread = of_each(&Prediction::spread);
        for (int k = 0; k < grid_.ac_branches; ++k) {
            const Pack factor = dc_flow(grid_, k, angles),
                       most = magnitude(flows[k] + factor * amount) + magnitude(factor) * spread;
            for_lanes(exceeds(most, splat<Pack>(thresholds_[k])) & first_lanes(length(some)),
                      [&](int i) { examine(some[i], k, factor[i]); });
        }
    });
    factors_.for_rows(near_, [&](std::span<const int> some, auto&& factors_for) {
        const Pack flow = gather<Pack>([&](int i) { return i < length(some) ? flows[some[i]] : 0; });
        const Pack threshold = gather<Pack>([&](int i) { return i < length(some) ? thresholds_[some[i]] : kInfinity; });
        for (int outage : listed_) {
            const Prediction& p = predictions_[outage];
            const Pack factor = factors_for(outage),
                       most = magnitude(flow + factor * p.amount) + magnitude(factor) * p.spread;
            for_lanes(exceeds(most, threshold), [&](int i) { examine(outage, some[i], factor[i]); });
        }
    });
}

void ContingencyScreen::screen_residuals(int outage) {
    const OutageEffects::Outage& known = effects_->outages[outage];
    const Prediction& p = predictions_[outage];
    const double before = magnitude(known.gain * known.lost.p), more_reactive = magnitude(p.lost.q - known.lost.q);
    // Losses, active and reactive, go with the square of a flow.
    const double growth =
        before < magnitude(p.amount)
            ? smaller(std::pow((magnitude(p.amount) + kSmallFlow) / (before + kSmallFlow), 2), kMostGrowth)
            : 1;
    for (const auto& [k, in_table, error] : known.residuals) {
        if (thresholds_[k] == kInfinity) continue;
        const double missed = (1 + kEffectError) * growth * error + kEffectError * more_reactive;
        const double rating = request_->monitored.ratings[k];
        const double most = rating - margins_[k] - missed - magnitude(in_table) * p.spread - p.drift * rating;
        const double flow = levels_.active[k] + in_table * p.amount;
        if (most < 0 || flow * flow + levels_.rest_squared[k] > most * most)
            examine(outage, k, factors_.factor(k, outage, in_table), missed);
    }
}

// What the contingency takes away per unit of the proportional transfer.
double ContingencyScreen::lost_transfer(int outage) {
    const ContingencyList::Shape& shape = list_.shapes[outage];
    if (shape.kind == Kind::unit) {
        const int m = participant_of_unit_[shape.element];
        return m < 0 ? 0 : transfer_factors_.participant_changes()[m];
    }
    const bool leaves_near_end = shape.kind == Kind::bridge && shape.across.from == grid_.links[shape.element].from;
    return (leaves_near_end ? -1 : 1) * dc_flow(grid_, shape.element, transfer_factors_.angles());
}

void ContingencyScreen::examine(int outage, int branch, double factor, double error) {
    const ContingencyList::Shape& shape = list_.shapes[outage];
    const Prediction& p = predictions_[outage];
    if (shape.kind != Kind::unit && branch == shape.element) return;
    if (shape.kind == Kind::bridge && list_.bridges.is_behind(shape.element, grid_.links[branch].from)) return;
    const double rating = request_->monitored.ratings[branch], level = levels_.loading(branch, factor * p.amount);
    const double spread = magnitude(factor) * p.spread;
    if (level + spread + margins_[branch] + error <= request_->monitored.alarm_fraction() * rating) return;
    const LimitId id{LimitId::Kind::branch_end, 2 * branch, outage};
    if (request_->purpose == Purpose::readings) {
        if (slot_[outage] < 0) slot_[outage] = length(readings);
        if (slot_[outage] == length(readings)) readings.push_back({true, {}});
        const double flow = levels_.active[branch] + factor * p.amount;
        return readings[slot_[outage]].readings.push_back({id, flow, std::copysign(rating, flow)});
    }
    if (study_.cutoff > 0 && !transfer_factors_.angles().empty()) {
        const double sensitivity =
            dc_flow(grid_, branch, transfer_factors_.angles()) + factor * p.gain * lost_transfer(outage);
        if (magnitude(sensitivity) < study_.cutoff - kFactorRounding) return;
    }
    if (in_force_.is_ignored(id, true)) return;
    if (request_->transfer == 0) return pick(outage, level / rating - 1);

    // Whether it is broken at zero transfer or not, it binds only if the transfer makes it worse.
    const Power<double> lost_before = zero_lost_[outage];
    const double before = zero_levels_.loading(branch, factor * p.gain * lost_before.p);
    const double moved = kAmountError * magnitude(p.lost.p - lost_before.p) + magnitude(p.lost.q - lost_before.q);
    const double doubt =
        effects_ ? kReliefError * request_->transfer + magnitude(factor * p.gain) * moved + kEffectError * error
                 : -kRounding;
    if (level + doubt > before)
        pick(outage,
             larger((level - larger(rating, before)) / larger(magnitude(level - before), kRounding), kUnpredicted));
}

// False when some limit is so near that effects which are not listed could break it.
bool ContingencyScreen::read_headroom() {
    const View& view = request_->view;
    read_quantities(view, quantities_);
    least_headroom_ = kInfinity;
    if (request_->purpose == Purpose::solvability) return true;
    const std::vector<double>& unchanged = request_->base_case.effects->quantities;
    const OutageEffects::Unlisted& unlisted = effects_->unlisted;
    const bool ignores = study_.existing == OnViolation::ignore || in_force_.accepts_violations;
    bool is_clear = true;
    const auto check = [&](int quantity, Range range, double give, double per_volt) {
        const double level = quantities_[quantity], rise = unlisted.rise[quantity], fall = unlisted.fall[quantity];
        const double moved = request_->transfer > 0 ? level - zero_quantities_[quantity] : kNaN;
        double above = larger(give - moved, range.upper - level), below = larger(give + moved, level - range.lower);
        if (ignores && unchanged[quantity] - kUnlistedSafety * fall > range.upper + kBrokenBy) above = kInfinity;
        if (ignores && unchanged[quantity] + kUnlistedSafety * rise < range.lower - kBrokenBy) below = kInfinity;
        is_clear &= above >= kUnlistedSafety * rise && below >= kUnlistedSafety * fall;
        least_headroom_ = smaller(smaller(above, below) / per_volt, least_headroom_);
    };
    for (int node : grid_.bus_nodes) {
        const int variable = 2 * node + 1;
        if (view.topology.pinning_row(variable) < 0)
            check(variable, request_->monitored.band(variable), study_.voltage_cutoff, 1);
    }
    for (int p = 0; study_.reactive_limits && p < length(grid_.plants); ++p)
        if (view.topology.plant_is_running(p))
            check(2 * grid_.plants[p].node, reactive_range(grid_, view.topology, grid_.plants[p].node), 0,
                  kOutputPerVoltage);
    least_headroom_ = smaller(smaller(study_.deviation.upper, -study_.deviation.lower), least_headroom_);
    return is_clear && least_headroom_ > kUnlistedSafety * kLeastVoltageMargin;
}

// By how much more a contingency may move a voltage, now that it takes away this much rather than that.
double ContingencyScreen::drift_in_voltage(int outage, const ScenarioFactors::Column& column, Power<double> from,
                                           double its_gain) const {
    const Prediction& p = predictions_[outage];
    const double reactance = magnitude(column.reactance),
                 its_reactance = magnitude(request_->base_case.factors->columns[outage].reactance);
    const auto pull = [](Power<double> power) { return kResistiveShare * magnitude(power.p) + magnitude(power.q); };
    const double angle = reactance * p.amount, its_angle = its_reactance * its_gain * from.p;
    return reactance * magnitude(p.gain) * pull({p.lost.p - from.p, p.lost.q - from.q}) +
           magnitude(reactance * p.gain - its_reactance * its_gain) * pull(from) +
           magnitude(angle * angle - its_angle * its_angle) / 2;
}

// The same, for what plants gave after it in the unchanged case and cannot give now.
double ContingencyScreen::lacking_reserve(int outage) const {
    const Topology& topology = request_->view.topology;
    const ContingencyList::Shape& shape = list_.shapes[outage];
    double drift = 0;
    for (const auto& [quantity, change] : effects_->outages[outage].changes) {
        const int node = quantity / 2;
        if (quantity & 1 || grid_.plant_at[node] < 0 || (shape.kind == Kind::unit && node == shape.across.from))
            continue;
        const int p = grid_.plant_at[node];
        const bool is_touched = topology.touched.contains(node);
        double reserve = 0;
        if (!is_touched || topology.plant_is_running(p)) {
            if (!grid_.pv_to_pq || is_pin(topology.equations()[quantity])) continue;
            const Range range = is_touched ? reactive_range(grid_, topology, node) : grid_.base_reactive_ranges[p];
            reserve = change > 0 ? range.upper - quantities_[quantity] : quantities_[quantity] - range.lower;
        }
        drift = larger((magnitude(change) - reserve) * plant_reactances_[p], drift);
    }
    return drift;
}

void ContingencyScreen::screen_voltages(int outage, const ScenarioFactors::Column& column) {
    const OutageEffects::Outage& known = effects_->outages[outage];
    const Prediction& p = predictions_[outage];
    const bool is_ac = request_->view.model == Model::ac, seeks_limits = request_->purpose != Purpose::solvability;
    const double reserve = lacking_reserve(outage);
    const double detour =
        column.detour * magnitude(p.gain) * (kResistiveShare * magnitude(p.lost.p) + magnitude(p.lost.q));
    const double drift = drift_in_voltage(outage, column, known.lost, known.gain) + reserve + detour;
    const bool is_risky = is_ac && (known.is_hard || magnitude(column.reactance * p.amount) > kWideAngle);
    if (is_risky || drift > smaller(seeks_limits ? kMostVoltageDrift : kDeepFall / 2, least_headroom_))
        pick(outage, kUnpredicted);

    const bool has_moved = request_->transfer > 0;
    const double drift_since_zero =
        has_moved ? drift_in_voltage(outage, column, zero_lost_[outage], p.gain) + reserve : 0;
    for (const auto& [quantity, change] : known.changes) {
        const bool is_voltage = quantity & 1;
        const int node = quantity / 2;
        if (!is_voltage && !(study_.reactive_limits && grid_.plant_at[node] >= 0)) continue;
        const double per_volt = is_voltage ? 1 : kOutputPerVoltage, level = quantities_[quantity] + change;
        const double unlike =
            is_voltage ? kEffectError * magnitude(quantities_[quantity] - effects_->quantities[quantity]) : 0;
        const double margin = kEffectError * magnitude(change) + unlike + per_volt * (drift + kLeastVoltageMargin);
        if (is_voltage && is_ac && (level - margin < kLowVoltage || margin - change > kDeepFall))
            pick(outage, kUnpredicted);
        if (!seeks_limits) continue;
        if (is_voltage && (change + margin > study_.deviation.upper || change - margin < study_.deviation.lower))
            pick(outage, larger(change / study_.deviation.upper, change / study_.deviation.lower) - 1);
        const Range range =
            is_voltage ? request_->monitored.band(quantity) : reactive_range(grid_, request_->view.topology, node);
        for (const double side : {-1.0, 1.0}) {
            const double excess = side > 0 ? level - range.upper : range.lower - level;
            if (excess + margin <= 0) continue;
            const LimitId id = is_voltage ? LimitId{LimitId::Kind::variable, quantity, outage}
                                          : LimitId{LimitId::Kind::reactive, node, outage};
            if (in_force_.is_ignored(id, side > 0)) continue;
            if (!has_moved) {
                pick(outage, larger(10 * excess / per_volt, kUnpredicted));
                continue;
            }
            const double worse = side * (quantities_[quantity] - zero_quantities_[quantity]),
                         give = is_voltage ? study_.voltage_cutoff : 0;
            const double doubt = kEffectError * magnitude(change) + per_volt * (drift_since_zero + kLeastVoltageMargin);
            if (worse + doubt > give)
                pick(outage, std::clamp(smaller(excess, worse - give) / larger(magnitude(worse), kRounding),
                                        kUnpredicted, 1.0));
        }
    }
}

}  // namespace atcfast
