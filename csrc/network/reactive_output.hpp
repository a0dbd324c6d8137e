// The reactive range of a bus's units, and how they share its output.
#pragma once

#include "network/topology.hpp"

namespace atcfast {

Range reactive_range(const Grid& grid, const Topology& topology, int node);
ReactiveShare reactive_share(const Grid& grid, const Topology& topology, int unit);
// For a unit whose share is levelled.
double levelled_output(const Grid& grid, const Topology& topology, int unit, double bus_output);

}  // namespace atcfast
