#include "network/conditions.hpp"

#include <algorithm>

#include "network/reactive_output.hpp"

namespace atcfast {

template <class T>
Conditions<T>::Conditions(const Grid& grid)
    : topologies(lanes<T>, Topology(grid)),
      open_lanes(grid.branch_count()),
      plants(grid.pv_to_pq ? length(grid.plants) : grid.grouped_plants),
      grid_(grid) {
    for (int p = 0; p < length(plants); ++p)
        for (int i = 0; i < lanes<T>; ++i) read_plant(i, p);
}

template <class T>
void Conditions<T>::read_plant(int index, int plant) {
    const Topology& topology = topologies[index];
    const int node = grid_.plants[plant].node;
    const bool is_limited = topology.plant_is_running(plant) && !topology.is_slack_bus(node);
    const Range range = is_limited ? reactive_range(grid_, topology, node) : Range{-kInfinity, kInfinity};
    PlantLanes<T>& data = plants[plant];
    lane(data.lower, index) = range.lower;
    lane(data.upper, index) = range.upper;
    data.sharing = (data.sharing & ~bit(index)) | topology.plant_is_sharing(plant) * bit(index);
}

template <class T>
void Conditions<T>::set_topology(int index, const Scenario& scenario, const Contingency* contingency, Pieces kept) {
    Topology& topology = topologies[index];
    const auto note_changes = [&] {
        for (int branch : topology.opened) open_lanes[branch] ^= static_cast<std::uint8_t>(bit(index));
        for (int position = 0; !plants.empty() && position < topology.touched.size(); ++position)
            if (const int p = grid_.plant_at[topology.touched[position]]; p >= 0 && p < length(plants))
                changed_plants_.push_back(p);
    };
    changed_plants_.clear();
    note_changes();
    topology.apply(scenario, contingency, kept);
    note_changes();
    for (int p = 0; p < length(plants); ++p) {
        if (p < grid_.grouped_plants && plants[p].at_bound() & bit(index)) changed_plants_.push_back(p);
        plants[p].at_lower &= ~bit(index);
        plants[p].at_upper &= ~bit(index);
    }
    for (int p : changed_plants_) read_plant(index, p);
}

template <class T>
void Conditions<T>::set_bound(int index, int plant, Bound bound) {
    topologies[index].set_bound(plant, bound);
    PlantLanes<T>& data = plants[plant];
    const auto mark = [&](LaneMask& mask, bool holds) { mask = (mask & ~bit(index)) | holds * bit(index); };
    mark(data.at_lower, bound == Bound::lower);
    mark(data.at_upper, bound == Bound::upper);
    if (plant < grid_.grouped_plants) mark(data.sharing, topologies[index].plant_is_sharing(plant));
}

template <class T>
void Conditions<T>::set_bounds(int index, const std::vector<Bound>& bounds) {
    const std::vector<Bound>& present = topologies[index].bounds();
    for (int p = 0; grid_.pv_to_pq && p < length(plants); ++p) {
        if (bounds[p] == present[p]) continue;
        const double output = lane(bounds[p] == Bound::lower ? plants[p].lower : plants[p].upper, index);
        set_bound(index, p, std::isfinite(output) ? bounds[p] : Bound::none);
    }
}

template <class T>
void Conditions<T>::load(const Scenario* scenarios, int count, Pieces kept) {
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
        set_topology(i, scenario, nullptr, kept);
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
    const auto room = [](double from, double to) { return std::clamp(to - from, 0.0, kLargestRoom); };
    room_up_.resize(grid_.units.size());
    room_down_.resize(grid_.units.size());
    for (int u = 0; u < length(grid_.units); ++u) {
        room_up_[u] = unit_shares_[u] * room(grid_.units[u].p, p_max[u]);
        room_down_[u] = unit_shares_[u] * room(grid_.units[u].p_min, grid_.units[u].p);
    }
    for (int i = 0; i < lanes<T>; ++i)
        for (int u : topologies[i].p_max.given) {
            if (lane(unit_shares_[u], i) == 0) continue;
            const Unit& unit = grid_.units[u];
            const double available = topologies[i].p_max.value_or(u, 0), output = smaller(unit.p, available);
            lane(shortfall_[grid_.nodes[unit.node].island], i) += unit.p - output;
            lane(unit_output[u], i) = output;
            lane(room_up_[u], i) = room(output, available);
            lane(room_down_[u], i) = room(unit.p_min, output);
        }
    LaneMask lacking = 0;
    for (int island = 0; island < grid_.islands; ++island) {
        if (!island_matters[island]) continue;
        T up{}, down{}, sharing{};
        for (int u : grid_.island_units[island]) {
            up += room_up_[u];
            sharing += unit_shares_[u];
            down += room_down_[u];
        }
        const T shortfall = larger(shortfall_[island], T{}), surplus = larger(-shortfall_[island], T{});
        constexpr double rounding = 1e-9;
        lacking |= (exceeds(shortfall, up + rounding) | exceeds(surplus, down + rounding)) & exceeds(sharing, T{});
        const T rise = shortfall / larger(up, splat<T>(rounding)), fall = surplus / larger(down, splat<T>(rounding));
        for (int u : grid_.island_units[island]) unit_output[u] += rise * room_up_[u] - fall * room_down_[u];
    }
    return lacking;
}

template class Conditions<double>;
template class Conditions<Pack>;

}  // namespace atcfast
