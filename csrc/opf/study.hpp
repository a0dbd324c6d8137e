// A study as the kernels see it: in pu, and by nodes and branch slots.
#pragma once

#include <algorithm>
#include <vector>

#include "network/contingency.hpp"
#include "network/grid.hpp"

namespace atcfast {

// A scalar function of a state.
struct Measure {
    enum class Kind {
        variable,
        surplus,  // at a balance row
        flow_p,   // at a branch end
        flow_q,
        current_p,  // the same over that end's voltage, and times its current scale
        current_q,
        angle,      // across a branch
        deviation,  // of a variable from the intact state's
        dc_current,
        converter_voltage,
        converter_current_re,
        converter_current_im,
        modulation,
        interface,
        flowgate,
        none,
    };
    Kind kind = Kind::none;
    int index = 0;
};

// One injection or set point that the transfer may change.
struct Participant {
    enum class Kind { source_unit, sink_unit, sink_load, unit_voltage, converter_setpoint, converter_droop };
    Kind kind;
    int element;           // the unit or converter, where there is one
    int variable;          // of the 2x2 models; for an injection, its balance row
    double participation;  // NaN to move by room
    double lower, upper;   // of a set point; a load's `lower` is its part that does not grow

    bool is_setpoint() const { return kind == Kind::unit_voltage || kind == Kind::converter_setpoint; }
};

struct InterfaceTerm {
    Measure measure;
    double sign;
};

struct Flowgate {
    std::vector<InterfaceTerm> terms;
    Range range;
    int outage;  // negative in the intact grid
};

enum class Objective { transfer, interface, delivered };

// What becomes of a limit that is broken at zero transfer.
enum class OnViolation { ignore, hold, block };

struct Ratings {
    std::vector<double> branches;
    std::vector<double> variable_lower, variable_upper;  // of the 2x2 models
};

struct Study {
    int control_count() const { return length(control_starts) - 1; }
    // Voltage set points come last.
    bool frees_unit_voltages() const { return participants.back().kind == Participant::Kind::unit_voltage; }
    bool has_contingencies() const { return !contingencies.empty(); }
    bool limits_deviation() const { return least_deviation < kInfinity; }
    bool rates_current(int branch) const {
        return !current_scales.empty() && current_scales[2 * branch] + current_scales[2 * branch + 1] > 0;
    }
    bool may_block() const { return existing == OnViolation::block || in_scenario == OnViolation::block; }
    // The transfer is all there is to choose.
    bool is_one_dimensional() const {
        return control_count() == 2 && std::ranges::count(island_is_balanced, true) == 1;
    }

    Objective objective = Objective::transfer;
    OnViolation existing = OnViolation::ignore, in_scenario = OnViolation::block;
    bool mva_limits = true, reactive_limits = false, angle_limits = false, studies_islands = false, screens = true;
    double cutoff = 0, voltage_cutoff = 0;
    Ratings normal, emergency;
    std::vector<char> branch_is_monitored;  // rated or not, since a scenario may rate it
    // Per branch end, from its current in pu to that in which it is rated. 0 at both ends for a rating in MVA.
    std::vector<double> current_scales;            // empty if no rating is one of current
    std::vector<double> angle_lower, angle_upper;  // per branch
    std::vector<Range> deviations;                 // per node
    double least_deviation = kInfinity;            // of them all, in size
    std::vector<double> p_max;                     // per unit
    std::vector<char> island_matters;              // its limits are monitored, and its scenarios rebalanced
    std::vector<char> island_is_balanced;          // its slack stays at its zero-transfer output
    std::vector<Participant> participants;
    // Control j moves participants[control_starts[j] .. control_starts[j + 1]) as one.
    std::vector<int> control_starts;
    std::vector<InterfaceTerm> interface;
    std::vector<Contingency> contingencies;
    std::vector<Flowgate> flowgates;
    std::vector<int> intact_flowgates;
    double given_etc = kNaN, margins = 0;
};

}  // namespace atcfast
