#include "opf/controls.hpp"

#include <algorithm>

namespace atcfast {
namespace {

constexpr double kNoRoom = 1e-9;  // pu; a unit that rounding alone keeps from its bound must not stop its side
constexpr double kSpent = 1e-6;   // pu; a control this near its bound is at it, to the OPF's tolerance
// Loads have no bound of their own. Theirs is a multiple of the source's room plus some pu, which no fall in the
// losses lets them reach.
constexpr double kLoadReach = 2, kLoadReachMargin = 10;

bool setpoint_is_held(const Grid& grid, const Participant& participant, const Topology& topology) {
    const int node = participant.variable / 2;
    if (participant.kind == Participant::Kind::unit_voltage) return topology.units_hold_voltage(node);
    if (participant.kind == Participant::Kind::converter_droop)
        return topology.equations()[participant.variable] == participant.variable;
    if (topology.pinning_row(participant.variable) < 0 || !topology.node_is_live(node)) return false;
    return !grid.is_ac_bus(node) ||
           (topology.converter_is_live(participant.element) && !topology.units_hold_voltage(node));
}

}  // namespace

double share_proportionally(std::span<const double> room, std::span<const double> factors, double* shares) {
    double sum = 0, furthest = kInfinity;
    for (size_t m = 0; m < room.size(); ++m) {
        const bool by_room = std::isnan(factors[m]);
        sum += shares[m] = by_room ? room[m] : room[m] > kNoRoom ? factors[m] : 0;
        if (shares[m] > 0) furthest = smaller(furthest, by_room ? 1 : room[m] / factors[m]);
    }
    const double scale = sum > 0 ? 1 / sum : 0;
    for (size_t m = 0; m < room.size(); ++m) shares[m] *= scale;
    return sum > 0 ? furthest * sum : 0;
}

bool has_both_sides(const Study& study, const Topology& topology, Strided node_load) {
    if (topology.units_off.empty() && topology.cut_off.empty()) return true;
    bool source = false, sink = false;
    for (const Participant& participant : study.participants) {
        if (participant.kind == Participant::Kind::source_unit) source |= topology.unit_is_live(participant.element);
        if (participant.kind == Participant::Kind::sink_unit) sink |= topology.unit_is_live(participant.element);
        if (participant.kind == Participant::Kind::sink_load) sink |= node_load[participant.variable / 2] > 0;
    }
    return source && sink;
}

void Controls::prepare(const Study& study, const Grid& grid) {
    study_ = &study;
    count = study.control_count();
    packs = packs_for(count);
    for (auto* vector : {&lower, &upper, &room, &moves, &in_source, &in_sink}) vector->assign(packs, Pack{});
    weights_.assign(packs_for(length(study.participants)), Pack{});
    participant_room_.resize(study.participants.size());
    for (const Participant& participant : study.participants) factors_.push_back(participant.participation);
    slack_pickup.resize(grid.islands);
    lone_position_.assign(grid.units.size(), -1);
    for (int j = 0; j < count; ++j) {
        const int first = study.control_starts[j];
        const Participant& participant = study.participants[first];
        const bool rises = participant.kind == Participant::Kind::source_unit;
        scalars(in_source.data())[j] = rises;
        scalars(in_sink.data())[j] = !rises && participant.kind <= Participant::Kind::sink_load;
        if (participant.kind > Participant::Kind::sink_unit || study.control_starts[j + 1] > first + 1 ||
            !std::isnan(participant.participation)) {
            other_controls_.push_back(j);
            continue;
        }
        const int u = participant.element;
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

    const auto unit_room = [&](const Participant& participant) {
        const int u = participant.element, island = grid.nodes[participant.variable / 2].island;
        if (topology.units_off.contains(u)) return 0.0;
        const double output = lane(state.conditions.unit_output[u], index) +
                              (topology.slack_units()[island] == u ? slack_pickup[island] : 0);
        return std::clamp(participant.kind == Participant::Kind::source_unit
                              ? topology.p_max.value_or(u, study.p_max[u]) - output
                              : output - grid.units[u].p_min,
                          0.0, kLargestRoom);
    };
    double *low = scalars(lower.data()), *high = scalars(upper.data()), *weights = scalars(weights_.data());
    const Strided outputs = lane_of(state.conditions.unit_output, index);
    for (const LoneUnit& lone : lone_units_)
        high[lone.control] = smaller(larger(lone.sign * (lone.bound - outputs[lone.unit]), 0.0), kLargestRoom);
    const auto correct = [&](int unit) {
        if (lone_position_[unit] < 0) return;
        const int j = lone_units_[lone_position_[unit]].control;
        high[j] = unit_room(study.participants[study.control_starts[j]]);
    };
    std::ranges::for_each(topology.p_max.given, correct);
    std::ranges::for_each(topology.units_off, correct);
    std::ranges::for_each(topology.slack_units(), correct);
    for (int j : other_controls_) {
        const int first = study.control_starts[j], last = study.control_starts[j + 1];
        const Participant& participant = study.participants[first];
        if (participant.kind <= Participant::Kind::sink_load) {
            for (int m = first; m < last; ++m)
                participant_room_[m] =
                    participant.kind == Participant::Kind::sink_load
                        ? larger(lane(state.conditions.node_load[study.participants[m].variable / 2], index) -
                                     study.participants[m].lower,
                                 0.0)
                        : unit_room(study.participants[m]);
            share_out(j);
            if (participant.kind == Participant::Kind::sink_load && high[j] > 0)
                high[j] = kLoadReach * dot(in_source.data(), upper.data(), packs) + kLoadReachMargin;
        } else {
            const bool held = setpoint_is_held(grid, participant, topology);
            const double present = participant.is_setpoint() ? topology.setpoints()[participant.variable] : 0;
            low[j] = held ? smaller(participant.lower - present, 0.0) : 0;
            high[j] = held ? larger(participant.upper - present, 0.0) : 0;
            weights[first] = 1;
        }
    }
    for (int p = 0; p < packs; ++p) room[p] = upper[p] - lower[p];
}

void Controls::share_out(int control) {
    const size_t first = study_->control_starts[control], size = study_->control_starts[control + 1] - first;
    double* weights = scalars(weights_.data()) + first;
    scalars(upper.data())[control] =
        share_proportionally({&participant_room_[first], size}, {&factors_[first], size}, weights);
    if (study_->participants[first].kind != Participant::Kind::source_unit)
        std::transform(weights, weights + size, weights, std::negate{});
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
                const Participant& participant = study_->participants[m];
                const double change = weights[m] * steps[i];
                if (participant.is_setpoint()) {
                    if (block == 2) state.add_to_setpoint(participant.variable, index, change);
                    continue;
                }
                const int node = participant.variable / 2;
                if (participant.kind == Participant::Kind::sink_load)
                    state.add_load(node, index, {-change, -change * state.grid.nodes[node].reactive_per_load});
                else state.add_injection(block == 2 ? participant.variable : node, index, change);
            }
        });
    }
}

void Controls::combine(const double* participant_slopes, Pack* control_slopes) const {
    const double* __restrict weights = scalars(weights_.data());
    double* __restrict out = scalars(control_slopes);
    control_slopes[packs - 1] = Pack{};
    if (count == length(study_->participants)) {
        for (int j = 0; j < count; ++j) out[j] = weights[j] * participant_slopes[j];
        return;
    }
    for (int j = 0; j < count; ++j) {
        double sum = 0;
        for (int m = study_->control_starts[j]; m < study_->control_starts[j + 1]; ++m)
            sum += weights[m] * participant_slopes[m];
        out[j] = sum;
    }
}

bool Controls::is_spent(Participant::Kind side) const {
    bool any = false;
    for (int j = 0; j < count; ++j) {
        if (study_->participants[study_->control_starts[j]].kind != side) continue;
        if (scalars(upper.data())[j] - scalars(moves.data())[j] > kSpent) return false;
        any = true;
    }
    return any;
}

std::vector<double> Controls::participant_changes() const {
    std::vector<double> changes;
    for (int j = 0; j < count; ++j)
        for (int m = study_->control_starts[j]; m < study_->control_starts[j + 1]; ++m)
            changes.push_back(scalars(weights_.data())[m] * scalars(moves.data())[j]);
    return changes;
}

void Controls::follow(std::span<const double> changes) {
    for (int j : other_controls_) {
        const int first = study_->control_starts[j], last = study_->control_starts[j + 1];
        const double whole = magnitude(std::accumulate(changes.begin() + first, changes.begin() + last, 0.0));
        for (int m = first; last > first + 1 && whole > 0 && m < last; ++m)
            scalars(weights_.data())[m] = changes[m] / whole;
    }
}

std::vector<Pack> Controls::moves_for(std::span<const double> changes) const {
    std::vector<Pack> target(packs);
    for (int j = 0; j < count; ++j) {
        double along = 0, squares = 0;
        for (int m = study_->control_starts[j]; m < study_->control_starts[j + 1]; ++m) {
            const double weight = scalars(weights_.data())[m];
            along += weight * changes[m];
            squares += weight * weight;
        }
        scalars(target.data())[j] = squares > 0 ? along / squares : 0;
    }
    return target;
}

bool Controls::proportional_changes(std::vector<double>& changes) const {
    const double source = dot(in_source.data(), upper.data(), packs), sink = dot(in_sink.data(), upper.data(), packs);
    if (!(source > 0 && sink > 0)) return false;
    changes.resize(study_->participants.size());
    for (int j = 0; j < count; ++j) {
        const double share =
            scalars(upper.data())[j] * (scalars(in_source.data())[j] / source + scalars(in_sink.data())[j] / sink);
        for (int m = study_->control_starts[j]; m < study_->control_starts[j + 1]; ++m)
            changes[m] = share * scalars(weights_.data())[m];
    }
    return true;
}

void Controls::read_point(const State<double>& state, ModelPoint& point) const {
    state.save(point.state);
    point.outputs = state.conditions.unit_output;
    point.loads = state.conditions.node_load;
    const std::vector<int>& slacks = state.conditions.topologies[0].slack_units();
    for (int island = 0; island < length(slacks); ++island) point.outputs[slacks[island]] += slack_pickup[island];
    for (int j = 0; j < count; ++j)
        for (int m = study_->control_starts[j]; m < study_->control_starts[j + 1]; ++m) {
            const Participant& participant = study_->participants[m];
            const double change = scalars(weights_.data())[m] * scalars(moves.data())[j];
            if (participant.kind <= Participant::Kind::sink_unit) point.outputs[participant.element] += change;
            if (participant.kind == Participant::Kind::sink_load) point.loads[participant.variable / 2] -= change;
        }
}

template void Controls::set_up(const Study&, State<double>&, int);
template void Controls::set_up(const Study&, State<Pack>&, int);
template void Controls::move_to(const std::vector<Pack>&, State<double>&, int);
template void Controls::move_to(const std::vector<Pack>&, State<Pack>&, int);

}  // namespace atcfast
