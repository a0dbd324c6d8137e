#include "opf/make_up.hpp"

namespace atcfast {

double kept_share(const Participant& participant, const Topology& topology) {
    const Contingency* contingency = topology.contingency();
    if (!contingency || participant.kind > Participant::Kind::sink_load) return 1;
    const bool is_load = participant.kind == Participant::Kind::sink_load;
    const int element = is_load ? participant.variable / 2 : participant.element;
    if ((is_load ? topology.cut_off : topology.units_off).contains(element)) return 0;
    for (const Contingency::Change& change : is_load ? contingency->loads : contingency->outputs)
        if (change.index == element) return change.scale;
    return 1;
}

template <class T>
void apply_contingency(const Study& study, const ModelPoint& intact, State<T>& state, int index) {
    const Grid& grid = state.grid;
    const Topology& topology = state.conditions.topologies[index];
    const Contingency& contingency = *topology.contingency();
    if (topology.lost_units().empty() && topology.lost_nodes().empty() && !contingency.has_changes()) return;
    const int block = block_of(state.model);
    std::vector<double> shortfall(grid.islands);
    const auto add_output = [&](int unit, double change) {
        const int node = grid.units[unit].node;
        state.add_injection(node * block, index, change);
        shortfall[grid.nodes[node].island] -= change;
    };
    for (int u : topology.lost_units()) {
        add_output(u, -intact.outputs[u]);
        const Unit& unit = grid.units[u];
        if (block == 2 && !grid.can_regulate(unit.node)) state.add_injection(2 * unit.node + 1, index, -unit.q);
    }
    for (int node : topology.lost_nodes()) {
        const Node& data = grid.nodes[node];
        shortfall[data.island] += data.fixed_p - intact.loads[node] - (block == 1 ? data.shunt_g : 0);
    }
    for (const auto& [unit, scale, p, q] : contingency.outputs)
        if (topology.unit_is_live(unit)) add_output(unit, (scale - 1) * intact.outputs[unit] + p);
    for (const auto& [node, scale, p, q] : contingency.loads) {
        if (!topology.node_is_live(node)) continue;
        const Node& data = grid.nodes[node];
        const double change = (scale - 1) * intact.loads[node] + p;
        state.add_load(node, index, {change, data.reactive_per_load * change + (scale - 1) * data.steady_load_q + q});
        shortfall[data.island] += change;
    }
    for (int island = 0; island < grid.islands; ++island)
        if (shortfall[island] != 0)
            share_make_up(grid, study, topology, island, [&](int u, double share) {
                state.add_injection(grid.units[u].node * block, index, share * shortfall[island]);
            });
}

template void apply_contingency(const Study&, const ModelPoint&, State<double>&, int);
template void apply_contingency(const Study&, const ModelPoint&, State<Pack>&, int);

}  // namespace atcfast
