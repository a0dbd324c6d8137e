// The topology, loads and unit outputs of one scenario per lane, which every model of that scenario shares.
#pragma once

#include <cstdint>
#include <vector>

#include "network/topology.hpp"

namespace atcfast {

// A plant in every lane.
template <class T>
struct PlantLanes {
    T lower, upper;  // infinite where it is not running, or is the slack
    LaneMask at_lower = 0, at_upper = 0, sharing = 0;

    LaneMask at_bound() const { return at_lower | at_upper; }
};

template <class T>
class Conditions {
public:
    explicit Conditions(const Grid& grid);

    // Lanes from `count` on hold the unchanged case.
    void load(const Scenario* scenarios, int count, Pieces kept = Pieces::largest);
    void set_topology(int index, const Scenario& scenario, const Contingency* contingency = nullptr,
                      Pieces kept = Pieces::largest);
    void set_bound(int index, int plant, Bound bound);
    // Of every plant that can stand at one in this lane.
    void set_bounds(int index, const std::vector<Bound>& bounds);
    // Lets the units whose output was not given cover each island's change in load minus generation.
    // Returns the lanes in which they lack the room, on an island that matters. Where every output is given, the
    // slack takes the change. A unit above the scenario's own Pmax first falls to it.
    LaneMask rebalance(const std::vector<double>& p_max, const std::vector<char>& island_matters);

    std::vector<Topology> topologies;
    std::vector<std::uint8_t> open_lanes;  // per branch
    std::vector<PlantLanes<T>> plants;     // all under pv_to_pq, and otherwise those of groups
    std::vector<T> node_load, unit_output;
    T load_lost{};

private:
    void read_plant(int index, int plant);

    const Grid& grid_;
    std::vector<int> changed_plants_;
    std::vector<T> unit_shares_;  // 1 where the unit takes part in rebalancing
    std::vector<T> room_up_, room_down_;
    std::vector<T> shortfall_;  // per island
};

extern template class Conditions<double>;
extern template class Conditions<Pack>;

}  // namespace atcfast
