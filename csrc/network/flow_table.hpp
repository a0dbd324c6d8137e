// Writes solved states out in the case's row order and the user's units.
#pragma once

#include <cstdint>

#include "network/state.hpp"

namespace atcfast {

inline constexpr int kConverterColumns = 8;  // P, Q, P into the DC grid, loss, voltage, angle, current, modulation

// Arrays of scenarios x elements, zeroed beforehand. The dc model leaves the reactive ones alone, and a null
// `vm` too, since all its live buses read 1.
struct FlowTable {
    double *vm, *va, *p_from, *q_from, *p_to, *q_to, *unit_p, *unit_q;
    double *dc_v, *dc_p_from, *dc_p_to, *converters;

    // Lane i goes to row rows[i]. `unit_output` leaves out the slack's surplus, which is added here.
    template <class T>
    void write(const State<T>& state, const std::vector<T>& unit_output, LaneMask solved,
               const std::int64_t* rows) const;
    void write_dc_side(const View& view, std::int64_t row) const;
};

}  // namespace atcfast
