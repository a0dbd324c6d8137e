#include "opf/controls.hpp"

#include <algorithm>

namespace atcfast {
namespace {

bool setpoint_is_held(const Grid& grid, const Mover& mover, const Topology& topology) {
    const int node = mover.variable / 2;
    if (mover.kind == Mover::Kind::unit_voltage) return topology.units_hold_voltage(node);
    if (mover.kind == Mover::Kind::converter_droop) return topology.equations()[mover.variable] == mover.variable;
    if (topology.pinning_row(mover.variable) < 0 || !topology.node_is_live(node)) return false;
    return !grid.is_ac_bus(node) || (topology.converter_is_live(mover.element) && !topology.units_hold_voltage(node));
}

}  // namespace

bool has_both_sides(const Study& study, const Topology& topology, Strided node_load) {
    if (topology.units_off.empty() && topology.cut_off.empty()) return true;
    bool source = false, sink = false;
    for (const Mover& mover : study.movers) {
        if (mover.kind == Mover::Kind::source_unit) source |= topology.unit_is_live(mover.element);
        if (mover.kind == Mover::Kind::sink_unit) sink |= topology.unit_is_live(mover.element);
        if (mover.kind == Mover::Kind::sink_load) sink |= node_load[mover.variable / 2] > 0;
    }
    return source && sink;
}

void Controls::prepare(const Study& study, const Grid& grid) {
    study_ = &study;
    count = study.control_count();
    packs = packs_for(count);
    for (auto* vector : {&lower, &upper, &room, &moves, &in_source}) vector->assign(packs, Pack{});
    weights_.assign(packs_for(length(study.movers)), Pack{});
    mover_room_.resize(study.movers.size());
    slack_pickup.resize(grid.islands);
    lone_position_.assign(grid.units.size(), -1);
    for (int j = 0; j < count; ++j) {
        const int first = study.control_starts[j];
        const Mover& mover = study.movers[first];
        const bool rises = mover.kind == Mover::Kind::source_unit;
        scalars(in_source.data())[j] = rises;
        if (mover.kind > Mover::Kind::sink_unit || study.control_starts[j + 1] > first + 1 ||
            !std::isnan(mover.participation)) {
            other_controls_.push_back(j);
            continue;
        }
        const int u = mover.element;
        lone_position_[u] = length(lone_units_);
        lone_units_.push_back({j, u, rises ? 1.0 : -1.0, rises ? study.p_max[u] : grid.units[u].p_min});
        scalars(weights_.data())[first] = lone_units_.back().sign;
    }
}

template <class T>
void Controls::set_up(const Study& study, State<T>& state, int index) {
    const Grid& grid = state.grid;
    const Topology& topology = state.conditions.topologies[index];
    if (!study_) prepare(study, grid);
    std::ranges::fill(moves, Pack{});
    for (int island = 0; island < grid.islands; ++island) {
        const int row = grid.units[topology.slack_units()[island]].node * block_of(state.model);
        slack_pickup[island] = lane(state.surplus()[row], index);
        state.add_injection(row, index, slack_pickup[island]);
    }

    const auto unit_room = [&](const Mover& mover) {
        const int u = mover.element, island = grid.nodes[mover.variable / 2].island;
        if (topology.units_off.contains(u)) return 0.0;
        const double output = lane(state.conditions.unit_output[u], index) +
                              (topology.slack_units()[island] == u ? slack_pickup[island] : 0);
        return std::clamp(
            mover.kind == Mover::Kind::source_unit ? study.p_max[u] - output : output - grid.units[u].p_min, 0.0,
            kLargestRoom);
    };
    double *low = scalars(lower.data()), *high = scalars(upper.data()), *weights = scalars(weights_.data());
    const Strided outputs = lane_of(state.conditions.unit_output, index);
    for (const LoneUnit& lone : lone_units_)
        high[lone.control] = smaller(larger(lone.sign * (lone.bound - outputs[lone.unit]), 0.0), kLargestRoom);
    const auto correct = [&](int unit) {
        if (lone_position_[unit] < 0) return;
        const int j = lone_units_[lone_position_[unit]].control;
        high[j] = unit_room(study.movers[study.control_starts[j]]);
    };
    std::ranges::for_each(topology.units_off, correct);
    std::ranges::for_each(topology.slack_units(), correct);
    for (int j : other_controls_) {
        const int first = study.control_starts[j], last = study.control_starts[j + 1];
        const Mover& mover = study.movers[first];
        if (mover.kind <= Mover::Kind::sink_load) {
            for (int m = first; m < last; ++m)
                mover_room_[m] =
                    mover.kind == Mover::Kind::sink_load
                        ? larger(lane(state.conditions.node_load[study.movers[m].variable / 2], index), 0.0)
                        : unit_room(study.movers[m]);
            share_out(j);
            // Loads have no bound of their own; this one is never reached.
            if (mover.kind == Mover::Kind::sink_load && high[j] > 0)
                high[j] = 2 * dot(in_source.data(), upper.data(), packs) + 10;
        } else {
            const bool held = setpoint_is_held(grid, mover, topology);
            const double present = mover.is_setpoint() ? topology.setpoints()[mover.variable] : 0;
            low[j] = held ? smaller(mover.lower - present, 0.0) : 0;
            high[j] = held ? larger(mover.upper - present, 0.0) : 0;
            weights[first] = 1;
        }
    }
    for (int p = 0; p < packs; ++p) room[p] = upper[p] - lower[p];
}

// A side that moves as one stops when its first unit reaches a bound.
void Controls::share_out(int control) {
    const int first = study_->control_starts[control], last = study_->control_starts[control + 1];
    double* weights = scalars(weights_.data());
    double sum = 0, furthest = kInfinity;
    for (int m = first; m < last; ++m) {
        const double given = study_->movers[m].participation;
        sum += weights[m] = std::isnan(given) ? mover_room_[m] : mover_room_[m] > 1e-9 ? given : 0;
        if (weights[m] > 0) furthest = smaller(furthest, std::isnan(given) ? 1 : mover_room_[m] / given);
    }
    const double scale = sum > 0 ? (study_->movers[first].kind == Mover::Kind::source_unit ? 1 : -1) / sum : 0;
    for (int m = first; m < last; ++m) weights[m] *= scale;
    scalars(upper.data())[control] = sum > 0 ? furthest * sum : 0;
}

template <class T>
void Controls::move_to(const std::vector<Pack>& target, State<T>& state, int index) {
    const int block = block_of(state.model);
    const double* weights = scalars(weights_.data());
    for (int p = 0; p < packs; ++p) {
        const Pack steps = target[p] - moves[p];
        moves[p] = target[p];
        for_lanes(exceeds(magnitude(steps), Pack{}), [&](int i) {
            const int j = p * kLanes + i;
            for (int m = study_->control_starts[j]; m < study_->control_starts[j + 1]; ++m) {
                const Mover& mover = study_->movers[m];
                const double change = weights[m] * steps[i];
                if (mover.is_setpoint()) {
                    if (block == 2) state.add_to_setpoint(mover.variable, index, change);
                    continue;
                }
                state.add_injection(block == 2 ? mover.variable : mover.variable / 2, index, change);
                if (mover.kind == Mover::Kind::sink_load && block == 2)
                    state.add_injection(mover.variable + 1, index,
                                        change * state.grid.nodes[mover.variable / 2].reactive_per_load);
            }
        });
    }
}

void Controls::combine(const double* mover_slopes, Pack* control_slopes) const {
    const double* __restrict weights = scalars(weights_.data());
    double* __restrict out = scalars(control_slopes);
    control_slopes[packs - 1] = Pack{};
    if (count == length(study_->movers)) {
        for (int j = 0; j < count; ++j) out[j] = weights[j] * mover_slopes[j];
        return;
    }
    for (int j = 0; j < count; ++j) {
        double sum = 0;
        for (int m = study_->control_starts[j]; m < study_->control_starts[j + 1]; ++m)
            sum += weights[m] * mover_slopes[m];
        out[j] = sum;
    }
}

bool Controls::is_spent(Mover::Kind side) const {
    bool any = false;
    for (int j = 0; j < count; ++j) {
        if (study_->movers[study_->control_starts[j]].kind != side) continue;
        if (scalars(upper.data())[j] - scalars(moves.data())[j] > 1e-6) return false;
        any = true;
    }
    return any;
}

std::vector<double> Controls::mover_changes() const {
    std::vector<double> changes;
    for (int j = 0; j < count; ++j)
        for (int m = study_->control_starts[j]; m < study_->control_starts[j + 1]; ++m)
            changes.push_back(scalars(weights_.data())[m] * scalars(moves.data())[j]);
    return changes;
}

template void Controls::set_up(const Study&, State<double>&, int);
template void Controls::set_up(const Study&, State<Pack>&, int);
template void Controls::move_to(const std::vector<Pack>&, State<double>&, int);
template void Controls::move_to(const std::vector<Pack>&, State<Pack>&, int);

}  // namespace atcfast
