#include "network/reactive_output.hpp"

#include <algorithm>

namespace atcfast {
namespace {

constexpr double kOpenEndedMvar = 9000;  // files write 9999 for no limit
constexpr int kLevelHalvings = 80;

bool is_open_on_one_side(const Grid& grid, const Unit& unit) {
    return (unit.q_max * grid.base_mva >= kOpenEndedMvar) != (unit.q_min * grid.base_mva <= -kOpenEndedMvar);
}

}  // namespace

Range reactive_range(const Grid& grid, const Topology& topology, int node) {
    Range range{0, 0};
    for (int unit : grid.units_at[node]) {
        if (topology.units_off.contains(unit)) continue;
        range.lower += grid.units[unit].q_min;
        range.upper += grid.units[unit].q_max;
    }
    return range;
}

// Each unit sits at the same fraction of its range, as in MATPOWER. A range without limits counts as a wide one.
// One that is open on one side has no middle, and would have the units trade vast amounts.
ReactiveShare reactive_share(const Grid& grid, const Topology& topology, int unit) {
    if (!topology.unit_is_live(unit)) return {0, 0};
    const int node = grid.units[unit].node;
    if (!grid.can_regulate(node)) return {grid.units[unit].q, 0};
    constexpr double wide = 1e4;
    const auto lower = [&](int index) { return std::clamp(grid.units[index].q_min, -wide, wide); };
    const auto span = [&](int index) { return std::clamp(grid.units[index].q_max, -wide, wide) - lower(index); };
    double lowest = 0, whole_span = 0, count = 0;
    bool has_no_middle = false;
    for (int other : grid.units_at[node]) {
        if (topology.units_off.contains(other)) continue;
        lowest += lower(other);
        whole_span += span(other);
        has_no_middle |= is_open_on_one_side(grid, grid.units[other]);
        ++count;
    }
    if (has_no_middle && count > 1) return {0, 1 / count, true};
    const double share = whole_span > 0 ? span(unit) / whole_span : 1 / count;
    return {lower(unit) - share * lowest, share};
}

double levelled_output(const Grid& grid, const Topology& topology, int unit, double bus_output) {
    const auto output = [&](int u, double level) {
        return smaller(larger(level, grid.units[u].q_min), grid.units[u].q_max);
    };
    double count = 0;
    const auto shortfall = [&](double level) {
        double left = bus_output;
        count = 0;
        for (int u : grid.units_at[grid.units[unit].node]) {
            if (topology.units_off.contains(u)) continue;
            left -= output(u, level);
            ++count;
        }
        return left;
    };
    double low = -kLargestRoom, high = kLargestRoom;
    for (int n = 0; n < kLevelHalvings; ++n) {
        const double middle = (low + high) / 2;
        (shortfall(middle) > 0 ? low : high) = middle;
    }
    const double beyond_the_range = shortfall(low);
    return output(unit, low) + beyond_the_range / count;
}

}  // namespace atcfast
