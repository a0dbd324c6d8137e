#include "opf/limits.hpp"

#include <algorithm>

#include "network/reactive_output.hpp"

namespace atcfast {
namespace {

// Voltages respond weakly to a transfer, so the same error in one costs more MW.
constexpr double kFlowSlack = 1e-7, kVoltageSlack = 1e-8;

}  // namespace

MonitoredSet::MonitoredSet(const Grid& grid, const Study& study, Model model, bool after_contingency)
    : ratings((after_contingency ? study.emergency : study.normal).branches),
      grid_(&grid),
      study_(&study),
      circles_(study.mva_limits && model != Model::dc),
      most_doubt_(model == Model::ac ? kMostDoubt : 0),
      lower_((after_contingency ? study.emergency : study.normal).variable_lower),
      upper_((after_contingency ? study.emergency : study.normal).variable_upper) {
    set_alarm_fraction(1);
    for (int k = 0; study.angle_limits && k < grid.ac_branches; ++k)
        if (study.angle_lower[k] > -kInfinity || study.angle_upper[k] < kInfinity) angle_branches_.push_back(k);
    if (model == Model::dc) return;
    for (int variable = 0; variable < length(lower_); ++variable)
        if (lower_[variable] > -kInfinity || upper_[variable] < kInfinity) bounded_variables_.push_back(variable);
    for (int node : grid.bus_nodes)
        if (const Range range = study.deviations[node];
            after_contingency && (range.lower > -kInfinity || range.upper < kInfinity))
            deviating_variables_.push_back(2 * node + 1);
    reactive_ranges_ = grid.base_reactive_ranges;
    for (int node = 0; study.reactive_limits && node < grid.node_count(); ++node)
        if (grid.can_regulate(node) && !grid.units_at[node].empty() && study.island_matters[grid.nodes[node].island])
            reactive_nodes_.push_back(node);
    for (int k = grid.ac_branches; k < grid.branch_count(); ++k) dc_side.push_back({LimitId::Kind::branch_end, 2 * k});
    for (int index = 0; index < length(grid.converters); ++index)
        for (LimitId::Kind kind :
             {LimitId::Kind::converter_voltage, LimitId::Kind::converter_current, LimitId::Kind::modulation})
            dc_side.push_back({kind, index});
}

void MonitoredSet::set_alarm_fraction(double fraction) {
    alarm_fraction_ = fraction;
    alarm_squared.assign(ratings.size(), kInfinity);
    for (int k = 0; k < grid_->ac_branches; ++k)
        alarm_squared[k] = std::pow(larger(fraction * ratings[k] + kFlowSlack - most_doubt_, 0.0), 2);
}

void MonitoredSet::drop(const Reading& reading) {
    const LimitId id = reading.id;
    if (id.kind == LimitId::Kind::branch_end) ratings[id.index / 2] = alarm_squared[id.index / 2] = kInfinity;
    if (id.kind == LimitId::Kind::variable)
        (reading.is_above() ? upper_ : lower_)[id.index] = reading.is_above() ? kInfinity : -kInfinity;
    if (id.kind == LimitId::Kind::reactive) {
        Range& range = reactive_ranges_[grid_->plant_at[id.index]];
        (reading.is_above() ? range.upper : range.lower) = reading.is_above() ? kInfinity : -kInfinity;
    }
}

Limit MonitoredSet::limit(LimitId id, const View& view) const {
    using M = Measure::Kind;
    const Grid& grid = *grid_;
    const Topology& topology = view.topology;
    const int index = id.index;
    const auto single = [](M kind, int at, Range range) { return Limit{{Measure{kind, at}, Measure{}}, range}; };
    switch (id.kind) {
        case LimitId::Kind::branch_end: {
            const int k = index / 2;
            const double most = topology.opened.contains(k) ? kInfinity : rating(k, topology);
            const Range range{-most, most};
            if (k >= grid.ac_branches) return single(M::dc_current, k, range);
            if (!circles_) return single(M::flow_p, index, range);
            if (study_->rates_current(k)) return {{Measure{M::current_p, index}, Measure{M::current_q, index}}, range};
            return {{Measure{M::flow_p, index}, Measure{M::flow_q, index}}, range};
        }
        case LimitId::Kind::variable: {
            const bool applies = topology.pinning_row(index) < 0 ||
                                 (grid.pv_to_pq && grid.is_ac_bus(index / 2) && topology.node_is_live(index / 2));
            return single(M::variable, index, applies ? band(index) : kUnlimited);
        }
        case LimitId::Kind::deviation:
            return single(M::deviation, index,
                          topology.node_is_live(index / 2) ? study_->deviations[index / 2] : kUnlimited);
        case LimitId::Kind::flowgate: return single(M::flowgate, index, study_->flowgates[index].range);
        case LimitId::Kind::angle:
            return single(M::angle, index,
                          topology.opened.contains(index)
                              ? kUnlimited
                              : Range{study_->angle_lower[index], study_->angle_upper[index]});
        case LimitId::Kind::reactive:
            return single(
                M::surplus, 2 * index + 1,
                topology.plant_is_running(grid.plant_at[index]) ? reactive_range(grid, topology, index) : kUnlimited);
        case LimitId::Kind::balance:
            return single(M::surplus, grid.units[topology.slack_units()[index]].node * block_of(view.model), {0, 0});
        case LimitId::Kind::objective: return single(M::interface, 0, kUnlimited);
        case LimitId::Kind::collapse: return single(M::none, 0, {-kInfinity, 0});
        default: break;
    }
    const Converter& converter = grid.converters[index];
    const auto if_live = [&](Range range) { return topology.converter_is_live(index) ? range : kUnlimited; };
    if (id.kind == LimitId::Kind::converter_voltage)
        return single(M::converter_voltage, index, if_live({converter.vc_min, converter.vc_max}));
    if (id.kind == LimitId::Kind::modulation)
        return single(M::modulation, index, if_live({converter.modulation_min, converter.modulation_max}));
    return {{Measure{M::converter_current_re, index}, Measure{M::converter_current_im, index}},
            if_live({-kInfinity, converter.current_max})};
}

std::array<double, 2> MonitoredSet::values(const Limit& limit, const View& view) const {
    if (limit.measures[1].kind == Measure::Kind::flow_q) {  // both parts come from one evaluation
        const int end = limit.measures[0].index;
        const BranchFlow<double> flow = branch_flow(*grid_, view.model, end / 2, view.at);
        return end & 1 ? std::array{flow.to.p, flow.to.q} : std::array{flow.from.p, flow.from.q};
    }
    return {value_of(*study_, view, limit.measures[0]), value_of(*study_, view, limit.measures[1])};
}

void MonitoredSet::check(LimitId id, const View& view, double doubt, std::vector<Reading>& found) const {
    const Limit bounds = limit(id, view);
    const double level = bounds.level(values(bounds, view));
    const double fraction = id.kind == LimitId::Kind::branch_end ? alarm_fraction_ : 1;
    const double slack =
        id.kind == LimitId::Kind::variable || id.kind == LimitId::Kind::deviation ? kVoltageSlack : kFlowSlack;
    const double high = level + doubt, low = level - doubt;
    if (high > fraction * bounds.range.upper + slack) found.push_back({id, high, bounds.range.upper});
    else if (low < fraction * bounds.range.lower - slack) found.push_back({id, low, bounds.range.lower});
}

std::vector<Reading> MonitoredSet::loaded_beyond(double fraction, const State<double>& state) const {
    const View view = state.view(0);
    std::vector<Reading> heavy;
    for (int k = 0; k < grid_->ac_branches; ++k) {
        const double most = rating(k, view.topology);
        if (most == kInfinity || view.topology.opened.contains(k)) continue;
        const auto read = [&](int end) {
            const Limit bounds = limit({LimitId::Kind::branch_end, end}, view);
            const double level = bounds.level(values(bounds, view));
            return Reading{{LimitId::Kind::branch_end, end}, level, std::copysign(most, level)};
        };
        const Reading reading = std::ranges::max(read(2 * k), read(2 * k + 1), {}, &Reading::loading);
        if (reading.loading() > fraction) heavy.push_back(reading);
    }
    std::ranges::stable_sort(heavy, std::greater{}, &Reading::loading);
    return heavy;
}

template <class T>
void MonitoredSet::scan(const State<T>& state, LaneMask wanted, std::vector<Reading>* found, double doubt) const {
    const auto check_lanes = [&](LaneMask mask, LimitId::Kind kind, int index) {
        for_lanes(mask & wanted, [&](int i) { check({kind, index}, state.view(i), doubt, found[i]); });
    };
    for_lanes(study_->flowgates.empty() ? 0 : wanted, [&](int i) {
        const Contingency* contingency = state.conditions.topologies[i].contingency();
        for (int flowgate : contingency ? contingency->flowgates : study_->intact_flowgates)
            check({LimitId::Kind::flowgate, flowgate}, state.view(i), doubt, found[i]);
        if (contingency && !contingency->flowgates.empty()) wanted &= ~bit(i);
    });
    const auto check_branch = [&](int k, int i) {
        check_lanes(bit(i), LimitId::Kind::branch_end, 2 * k);
        if (state.model != Model::dc) check_lanes(bit(i), LimitId::Kind::branch_end, 2 * k + 1);
    };
    // The alarms are set by the study's ratings, so those that a scenario gives are checked one by one.
    for (const Alarm& alarm : state.alarms)
        for_lanes(alarm.lanes & wanted, [&](int i) {
            if (!state.conditions.topologies[i].ratings.given.contains(alarm.branch)) check_branch(alarm.branch, i);
        });
    for_lanes(wanted, [&](int i) {
        for (int k : state.conditions.topologies[i].ratings.given) check_branch(k, i);
    });
    for (int variable : bounded_variables_) {
        const T value = state.x[variable];
        const LaneMask off_band = exceeds(value, splat<T>(upper_[variable] + kVoltageSlack - doubt)) |
                                  exceeds(splat<T>(lower_[variable] - kVoltageSlack + doubt), value);
        if (off_band & wanted) [[unlikely]]
            for_lanes(off_band & wanted, [&](int i) {
                if (grid_->pv_to_pq || state.conditions.topologies[i].pinning_row(variable) < 0)
                    check_lanes(bit(i), LimitId::Kind::variable, variable);
            });
    }
    const auto outside = [&](T value, Range range) {
        return exceeds(value, splat<T>(range.upper - doubt)) | exceeds(splat<T>(range.lower + doubt), value);
    };
    LaneMask units_lost = 0;
    for_lanes(reactive_nodes_.empty() ? 0 : wanted,
              [&](int i) { units_lost |= !state.conditions.topologies[i].units_off.empty() * bit(i); });
    for (int node : reactive_nodes_) {
        LaneMask suspects = outside(state.surplus()[2 * node + 1], reactive_ranges_[grid_->plant_at[node]]);
        for_lanes(units_lost,
                  [&](int i) { suspects |= state.conditions.topologies[i].touched.contains(node) * bit(i); });
        check_lanes(suspects, LimitId::Kind::reactive, node);
    }
    const int block = block_of(state.model);
    for (int k : angle_branches_) {
        const T across = state.x[grid_->links[k].from * block] - state.x[grid_->links[k].to * block];
        check_lanes(outside(across, {study_->angle_lower[k], study_->angle_upper[k]}), LimitId::Kind::angle, k);
    }
    for (int variable : deviating_variables_)
        check_lanes(outside(state.x[variable] - (*state.intact())[variable], study_->deviations[variable / 2]),
                    LimitId::Kind::deviation, variable);
    for (const LimitId& id : dc_side) check_lanes(wanted, id.kind, id.index);
}

template void MonitoredSet::scan(const State<double>&, LaneMask, std::vector<Reading>*, double) const;
template void MonitoredSet::scan(const State<Pack>&, LaneMask, std::vector<Reading>*, double) const;

}  // namespace atcfast
