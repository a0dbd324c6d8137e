// The variables of the reduced OPF in one scenario: how far each may move, and what moves with it.
// Every control is 0 at zero transfer. Those of the source and the sink count power, and grow from there.
#pragma once

#include "network/state.hpp"
#include "opf/study.hpp"

namespace atcfast {

class Controls {
public:
    // Reads the ranges from a zero-transfer state, and fixes the slacks' output at what they give there.
    template <class T>
    void set_up(const Study& study, State<T>& state, int index);
    template <class T>
    void move_to(const std::vector<Pack>& target, State<T>& state, int index);
    // Turns slopes by mover, which count injections and set points, into slopes by control.
    void combine(const double* mover_slopes, Pack* control_slopes) const;

    double transfer() const { return dot(in_source.data(), moves.data(), packs); }
    bool source_is_spent() const { return is_spent(Mover::Kind::source_unit); }
    bool sink_is_spent() const { return is_spent(Mover::Kind::sink_unit); }
    // The change in each mover's injection or set point.
    std::vector<double> mover_changes() const;

    int count = 0, packs = 0;
    std::vector<Pack> lower, upper, room, moves, in_source;
    std::vector<double> slack_pickup;  // per island: what its slack gives beyond its scheduled output

private:
    bool is_spent(Mover::Kind side) const;
    void share_out(int control);

    // A unit that is a control of its own has the room sign * (bound - output).
    struct LoneUnit {
        int control, unit;
        double sign, bound;
    };

    void prepare(const Study& study, const Grid& grid);

    const Study* study_ = nullptr;
    std::vector<LoneUnit> lone_units_;
    std::vector<int> lone_position_, other_controls_;  // the first per unit, or -1
    std::vector<Pack> weights_;                        // a mover's change per unit of its control
    std::vector<double> mover_room_;
};

// False when the whole source or the whole sink is out of service or cut off.
bool has_both_sides(const Study& study, const Topology& topology, Strided node_load);

}  // namespace atcfast
