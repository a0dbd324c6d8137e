// The topology, loads and unit outputs of one scenario per lane, which every model of that scenario shares.
#pragma once

#include <cstdint>
#include <vector>

#include "network/topology.hpp"

namespace atcfast {

template <class T>
class Conditions {
public:
    explicit Conditions(const Grid& grid);

    // Lanes from `count` on hold the unchanged case.
    void load(const Scenario* scenarios, int count);
    void set_topology(int index, const Scenario& scenario, std::span<const int> contingency = {});
    // Lets the units whose output was not given cover each island's change in load minus generation.
    // Returns the lanes in which they lack the room, on an island that matters.
    LaneMask rebalance(const std::vector<double>& p_max, const std::vector<char>& island_matters);

    std::vector<Topology> topologies;
    std::vector<std::uint8_t> open_lanes;  // per branch
    std::vector<T> node_load, unit_output;
    T load_lost{};

private:
    const Grid& grid_;
    std::vector<T> unit_shares_;  // 1 where the unit takes part in rebalancing
    std::vector<T> shortfall_;    // per island
};

extern template class Conditions<double>;
extern template class Conditions<Pack>;

}  // namespace atcfast
