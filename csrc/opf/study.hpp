// A study as the kernels see it: in pu, and by nodes and branch slots.
#pragma once

#include <vector>

#include "network/grid.hpp"

namespace atcfast {

// A scalar function of a state.
struct Measure {
    enum class Kind {
        variable,
        surplus,  // at a balance row
        flow_p,   // at a branch end
        flow_q,
        dc_current,
        converter_voltage,
        converter_current_re,
        converter_current_im,
        modulation,
        interface,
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
    double lower, upper;   // of a set point

    bool is_setpoint() const { return kind == Kind::unit_voltage || kind == Kind::converter_setpoint; }
};

struct InterfaceTerm {
    Measure measure;
    double sign;
};

struct Study {
    int control_count() const { return length(control_starts) - 1; }
    // Voltage set points come last.
    bool frees_unit_voltages() const { return participants.back().kind == Participant::Kind::unit_voltage; }
    bool has_contingencies() const { return contingencies.size() > 0; }

    bool mva_limits = true, reactive_limits = false, keep_broken_limits = false, maximise_interface = false;
    std::vector<double> ratings, contingency_ratings;    // per branch
    std::vector<double> variable_lower, variable_upper;  // of the 2x2 models
    std::vector<double> p_max;                           // per unit
    std::vector<char> island_matters;                    // its limits are monitored, and its scenarios rebalanced
    std::vector<char> island_is_balanced;                // its slack stays at its zero-transfer output
    std::vector<Participant> participants;
    std::vector<int> control_starts;  // control j moves participants[control_starts[j] .. control_starts[j + 1]) as one
    std::vector<InterfaceTerm> interface;
    Groups contingencies;  // branch slots
    double given_etc = kNaN, margins = 0;
};

}  // namespace atcfast
