#include "network/adjoint.hpp"

namespace atcfast {
namespace {

// Moves each row's y to the balance that it states, or for a pin straight into the result.
template <class T>
void weigh_balances(const State<T>& state, const std::vector<T>& y, std::vector<T>& weights, std::vector<T>& result) {
    const Grid& grid = state.grid;
    const auto& topologies = state.conditions.topologies;
    weights = y;
    for (int row : grid.special_rows) weights[row] = T{};
    for (int row : grid.special_rows) {
        LaneMask changed = 0;
        for (int i = 0; i < lanes<T>; ++i) changed |= topologies[i].touched.contains(row / 2) * bit(i);
        const int stated = grid.base_equations[row];
        const int p = row & 1 ? grid.plant_at[row / 2] : -1;
        const LaneMask at_bound = p >= 0 && grid.pv_to_pq && is_pin(stated) ? state.conditions.plants[p].at_bound() : 0;
        if (at_bound) weights[row] += select(at_bound & ~changed, y[row], T{});
        if (is_pin(stated)) result[pin(stated)] -= select(changed | at_bound, T{}, y[row]);
        else weights[stated] += select(changed, T{}, y[row]);
    }
    for (int p = 0; p < grid.grouped_plants; ++p) {
        const Plant& plant = grid.plants[p];
        result[2 * grid.groups[plant.group].node + 1] +=
            select(state.conditions.plants[p].sharing, plant.share * y[2 * plant.node + 1], T{});
    }
    for (int i = 0; i < lanes<T>; ++i) {
        for (int node : topologies[i].touched) lane(weights[2 * node], i) = lane(weights[2 * node + 1], i) = 0;
        for (int node : topologies[i].touched)
            for (int row : {2 * node, 2 * node + 1}) {
                const int stated = topologies[i].equations()[row];
                if (is_pin(stated)) lane(result[pin(stated)], i) -= lane(y[row], i);
                else lane(weights[stated], i) = lane(y[row], i);
            }
    }
}

}  // namespace

template <class T>
void subtract_transposed_product(const State<T>& state, const std::vector<T>& y, std::vector<T>& weights,
                                 std::vector<T>& result, std::vector<Entry>& entries) {
    const Grid& grid = state.grid;
    weigh_balances(state, y, weights, result);
    for (int i = 0; grid.has_dc_side() && i < lanes<T>; ++i) {
        const Slopes slopes{
            grid, Model::ac, state.conditions.topologies[i], {lane_of(state.x, i), {}, {}, {}}, entries};
        entries.clear();
        for (int node = 0; node < grid.node_count(); ++node)
            if (!grid.converters_at[node].empty())
                for (int row : {2 * node, 2 * node + 1}) slopes.converter_terms(row, lane(weights[row], i));
        for (const Entry& entry : entries) lane(result[entry.index], i) -= entry.value;
    }

    const auto at = state.voltages();
    for (int d = 0; d < length(grid.dependent_loads); ++d) {
        const int row = 2 * grid.dependent_loads[d].node;
        const Power<T> share = dependent_slope(grid.dependent_loads[d], state.x[row + 1]);
        result[row + 1] -= weights[row] * at.load[2 * d] * share.p + weights[row + 1] * at.load[2 * d + 1] * share.q;
    }

    // The slopes by voltage come multiplied by it, so the result is too while they are added.
    const auto has_voltage = [&](int node) { return grid.nodes[node].type <= NodeType::direct; };
    for (int node = 0; node < grid.node_count(); ++node)
        if (has_voltage(node)) result[2 * node + 1] *= state.x[2 * node + 1];
    for (int node : grid.shunt_nodes) {
        const Power<T> shunt = shunt_flow<Model::ac>(grid.nodes[node], state.x[2 * node + 1]);
        result[2 * node + 1] -= 2.0 * (weights[2 * node] * shunt.p + weights[2 * node + 1] * shunt.q);
    }
    for (int k = 0; k < grid.branch_count(); ++k) {
        const Index f = Index{2} * grid.links[k].from, t = Index{2} * grid.links[k].to;
        const BranchTerms<T> terms = exact_terms(grid, k, at);
        const EndSlopes<T> from = scaled_exact_slopes(terms.from, {weights[f], weights[f + 1]});
        const EndSlopes<T> to = scaled_exact_slopes(terms.to, {weights[t], weights[t + 1]});
        const auto if_closed = [&](T value) { return select(state.conditions.open_lanes[k], T{}, value); };
        const T angle = if_closed(from.angle - to.angle);
        result[f] -= angle;
        result[t] += angle;
        result[f + 1] -= if_closed(from.near_voltage + to.far_voltage);
        result[t + 1] -= if_closed(to.near_voltage + from.far_voltage);
    }
    for (int node = 0; node < grid.node_count(); ++node)
        if (has_voltage(node)) result[2 * node + 1] /= state.x[2 * node + 1];
}

template void subtract_transposed_product(const State<double>&, const std::vector<double>&, std::vector<double>&,
                                          std::vector<double>&, std::vector<Entry>&);
template void subtract_transposed_product(const State<Pack>&, const std::vector<Pack>&, std::vector<Pack>&,
                                          std::vector<Pack>&, std::vector<Entry>&);

}  // namespace atcfast
