#include "network/conditions.hpp"

#include <algorithm>

namespace atcfast {

template <class T>
Conditions<T>::Conditions(const Grid& grid)
    : topologies(lanes<T>, Topology(grid)), open_lanes(grid.branch_count()), grid_(grid) {}

template <class T>
void Conditions<T>::set_topology(int index, const Scenario& scenario, std::span<const int> contingency) {
    Topology& topology = topologies[index];
    for (int branch : topology.opened) open_lanes[branch] ^= static_cast<std::uint8_t>(bit(index));
    topology.apply(scenario, contingency);
    for (int branch : topology.opened) open_lanes[branch] ^= static_cast<std::uint8_t>(bit(index));
}

template <class T>
void Conditions<T>::load(const Scenario* scenarios, int count) {
    const Grid& grid = grid_;
    const double per_mw = 1 / grid.base_mva;
    if (node_load.empty()) {
        for (const Node& node : grid.nodes) node_load.push_back(splat<T>(node.load));
        unit_output.resize(grid.units.size());
        unit_shares_.resize(grid.units.size());
    }
    const double* loads[lanes<T>];
    for (int i = 0; i < lanes<T>; ++i)
        loads[i] = (i < count && !scenarios[i].load_mw.empty() ? scenarios[i].load_mw : grid.bus_load_mw).data();
    shortfall_.assign(grid.islands, T{});
    for (int bus = 0; bus < length(grid.bus_nodes); ++bus) {
        const int node = grid.bus_nodes[bus], island = grid.nodes[node].island;
        if (island < 0) continue;
        const T load_mw = gather<T>([&](int i) { return loads[i][bus]; });
        node_load[node] = per_mw * load_mw;
        shortfall_[island] += per_mw * (load_mw - grid.bus_load_mw[bus]);
    }
    for (int u = 0; u < length(grid.units); ++u) {
        unit_output[u] = splat<T>(grid.units[u].live ? grid.units[u].p : 0);
        unit_shares_[u] = splat<T>(1);
    }

    load_lost = T{};
    const Scenario unchanged;
    for (int i = 0; i < lanes<T>; ++i) {
        const Scenario& scenario = i < count ? scenarios[i] : unchanged;
        set_topology(i, scenario);
        const auto fix_output = [&](int u, double output) {
            double& present = lane(unit_output[u], i);
            lane(shortfall_[grid.nodes[grid.units[u].node].island], i) += present - output;
            present = output;
            lane(unit_shares_[u], i) = 0;
        };
        for (int u = 0; u < length(scenario.gen_mw); ++u)
            if (!std::isnan(scenario.gen_mw[u]) && grid.units[u].live) fix_output(u, per_mw * scenario.gen_mw[u]);
        for (int u : topologies[i].units_off) fix_output(u, 0);
        for (int node : topologies[i].cut_off) {
            const double lost = std::exchange(lane(node_load[node], i), 0.0);
            lane(load_lost, i) += lost;
            lane(shortfall_[grid.nodes[node].island], i) += grid.nodes[node].fixed_p - lost;
        }
    }
}

template <class T>
LaneMask Conditions<T>::rebalance(const std::vector<double>& p_max, const std::vector<char>& island_matters) {
    const auto room_up = [&](int u) { return std::clamp(p_max[u] - grid_.units[u].p, 0.0, kLargestRoom); };
    const auto room_down = [&](int u) {
        return std::clamp(grid_.units[u].p - grid_.units[u].p_min, 0.0, kLargestRoom);
    };
    LaneMask lacking = 0;
    for (int island = 0; island < grid_.islands; ++island) {
        if (!island_matters[island]) continue;
        T up{}, down{};
        for (int u : grid_.island_units[island]) {
            up += unit_shares_[u] * room_up(u);
            down += unit_shares_[u] * room_down(u);
        }
        const T shortfall = larger(shortfall_[island], T{}), surplus = larger(-shortfall_[island], T{});
        constexpr double rounding = 1e-9;
        lacking |= exceeds(shortfall, up + rounding) | exceeds(surplus, down + rounding);
        const T rise = shortfall / larger(up, splat<T>(rounding)), fall = surplus / larger(down, splat<T>(rounding));
        for (int u : grid_.island_units[island])
            unit_output[u] += unit_shares_[u] * (rise * room_up(u) - fall * room_down(u));
    }
    return lacking;
}

template class Conditions<double>;
template class Conditions<Pack>;

}  // namespace atcfast
