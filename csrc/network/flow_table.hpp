// Writes solved states out in the case's row order and the user's units.
#pragma once

#include "network/interface.hpp"
#include "network/state.hpp"

namespace atcfast {

// Lane i goes to row rows[i]. `unit_output` leaves out the slack's surplus, which is added here.
template <class T>
void write_flows(const FlowTable& table, const State<T>& state, const std::vector<T>& unit_output, LaneMask solved,
                 const std::int64_t* rows);

}  // namespace atcfast
