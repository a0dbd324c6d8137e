// What a contingency does to the injections. The output that it takes away, less the load, is made up by the units
// still running on that island, in proportion to their Pmax and without a cap.
#pragma once

#include "network/state.hpp"
#include "opf/study.hpp"

namespace atcfast {

// A solved intact state, with each unit's output and each node's load there.
struct ModelPoint {
    Snapshot state;
    std::vector<double> outputs, loads;
};

inline double make_up_weight(double p_max) { return smaller(larger(p_max, 0.0), kLargestRoom); }

inline double make_up_weight(const Study& study, const Topology& topology, int unit) {
    return topology.units_off.contains(unit) ? 0 : make_up_weight(topology.p_max.value_or(unit, study.p_max[unit]));
}

// Calls add(unit, share). Where no unit has a Pmax above 0 the slack is left with it all.
template <class Add>
void share_make_up(const Grid& grid, const Study& study, const Topology& topology, int island, Add&& add) {
    double whole = 0;
    for (int u : grid.island_units[island]) whole += make_up_weight(study, topology, u);
    if (whole <= 0) return;
    const double per_weight = 1 / whole;
    for (int u : grid.island_units[island])
        if (!topology.units_off.contains(u)) add(u, per_weight * make_up_weight(study, topology, u));
}

// The share of a participant's move that stays where it is under the topology's contingency. The rest is made up.
double kept_share(const Participant& participant, const Topology& topology);

// To a lane that has been started from the intact point.
template <class T>
void apply_contingency(const Study& study, const ModelPoint& intact, State<T>& state, int index);

}  // namespace atcfast
