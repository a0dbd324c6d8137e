// PV-to-PQ switching. A plant holds its voltage with its output in range; or it is at its upper limit with the voltage
// below the set point; or at its lower limit with the voltage above. Each change of condition is one changed row.
//
// Near its start a state takes its few changes between chord steps, as soon as the mismatch is too small to explain
// them. Otherwise Newton's method solves each set of conditions in full. Where no set fits, as when a plant needs more
// than its limit and yet its voltage would rise at that limit, the voltage has collapsed at the switch.
#include <algorithm>

#include "network/state.hpp"

namespace atcfast {
namespace {

// The mismatch below which plants are looked at, and how far it may put their outputs and voltages off.
constexpr double kReadable = 0.3, kOutputError = 2, kVoltageError = 0.02;
constexpr double kJustSwitched = 1e-4;    // a mismatch that no caller takes for solved
constexpr double kOutputPerVoltage = 10;  // ranks the two kinds of change together
// A state that needs more rounds than these is cycling: between chord steps, or with Newton's method.
constexpr int kQuickRounds = 16, kNewtonRounds = 200;
// Changing all at once can cycle where one at a time does not, and a plant that keeps coming back has no place.
constexpr int kReturnsTogether = 2, kReturns = 4;
constexpr int kManySwitches = 40;

}  // namespace

template <class T>
void State<T>::find_group_switches(int group, int index, double margin) {
    const ControlGroup& data = grid.groups[group];
    const Topology& topology = conditions.topologies[index];
    const double level = lane(x[2 * data.node + 1], index);
    const double above = lane(x[2 * data.regulated + 1], index) - topology.setpoints()[2 * data.regulated + 1];
    const bool regulates = topology.group_is_regulating(group);
    Switch last_to_stop{-1, index, Bound::none, kOutputPerVoltage * magnitude(above)};
    double its_level = -kInfinity;
    for (int p : grid.group_plants[group]) {
        const Plant& plant = grid.plants[p];
        const double side = static_cast<int>(topology.bounds()[p]);
        if (side == 0 || !topology.reaches_regulated_bus(p)) continue;
        const double limit = lane(side > 0 ? conditions.plants[p].upper : conditions.plants[p].lower, index);
        const double within = side * (limit - plant.offset - plant.share * level);
        if (regulates && within > kOutputError * margin) switches_.push_back({p, index, Bound::none, within});
        const double stopped_at = side * (limit - plant.offset) / plant.share;
        if (regulates || side * above <= kVoltageError * margin || stopped_at <= its_level) continue;
        last_to_stop.plant = p;
        its_level = stopped_at;
    }
    if (last_to_stop.plant >= 0) switches_.push_back(last_to_stop);
}

template <class T>
LaneMask State<T>::find_switches(LaneMask active) {
    switches_.clear();
    const T margin = mismatch + tolerance, output_margin = kOutputError * margin,
            voltage_margin = kVoltageError * margin;
    for (int p = 0; p < length(conditions.plants); ++p) {
        const PlantLanes<T>& plant = conditions.plants[p];
        const int row = 2 * grid.plants[p].node + 1;
        const auto add = [&](LaneMask which, Bound bound, T excess) {
            for_lanes(which, [&](int i) { switches_.push_back({p, i, bound, lane(excess, i)}); });
        };
        if (const LaneMask free = active & ~plant.at_bound()) {
            add(free & exceeds(surplus_[row] - plant.upper, output_margin), Bound::upper, surplus_[row] - plant.upper);
            add(free & exceeds(plant.lower - surplus_[row], output_margin), Bound::lower, plant.lower - surplus_[row]);
        }
        LaneMask on_its_own = active & plant.at_bound();
        for_lanes(p < grid.grouped_plants ? on_its_own : 0, [&](int i) {
            if (conditions.topologies[i].reaches_regulated_bus(p)) on_its_own &= ~bit(i);
        });
        if (!on_its_own) continue;
        const T past = select(plant.at_upper, x[row] - setpoint_[row], setpoint_[row] - x[row]);
        for_lanes(on_its_own & exceeds(past, voltage_margin), [&](int i) {
            // A plant without a range is at both its limits.
            if (lane(plant.lower, i) >= lane(plant.upper, i))
                conditions.set_bound(i, p, plant.at_upper & bit(i) ? Bound::lower : Bound::upper);
            else switches_.push_back({p, i, Bound::none, kOutputPerVoltage * lane(past, i)});
        });
    }
    for (int group = 0; group < length(grid.groups); ++group)
        for_lanes(active, [&](int i) { find_group_switches(group, i, lane(margin, i)); });
    LaneMask found = 0;
    for (const Switch& change : switches_) found |= bit(change.lane);
    return found;
}

template <class T>
LaneMask State<T>::switch_plants(LaneMask active) {
    const LaneMask switched = find_switches(active & exceeds(splat<T>(kReadable), mismatch));
    for (const Switch& change : switches_) conditions.set_bound(change.lane, change.plant, change.bound);
    for_lanes(switched, [&](int i) {
        const auto sign = [&] {
            return linearisation_->factor().determinant_is_negative() != corrections_[i].turns_determinant();
        };
        const bool sign_before = sign();
        const auto adapts = [&] {
            // Many changed rows cost more than a factorisation, which only a single scenario can have.
            if constexpr (lanes<T> == 1)
                if (length(switches_) > kManySwitches) return refactorise();
            if (linearisation_->adapt(conditions.topologies[i], corrections_[i], work_)) return true;
            if constexpr (lanes<T> == 1) return refactorise();
            return false;
        };
        const bool usable = ++switching_rounds_[i] <= kQuickRounds && adapts() && sign() == sign_before;
        lane(mismatch, i) = usable ? larger(lane(mismatch, i), kJustSwitched) : kNaN;
    });
    return switched;
}

template <>
bool State<double>::newton_with_switching(bool damped) {
    collapsing_plant = -1;
    if (!grid.pv_to_pq || model != Model::ac) return newton(damped);
    if (!refactorise()) return false;
    // Without a solution under the conditions that it came with, a plant at a limit may be one that should hold.
    const std::vector<double> first_x = x;
    if (!newton(damped)) {
        if (std::ranges::count(bounds(), Bound::none) == length(bounds())) return false;
        x = first_x;
        conditions.set_bounds(0, std::vector<Bound>(bounds().size()));
        evaluate();
        if (!newton(damped)) return false;
    }
    std::vector<int> returns(grid.plants.size());
    int most_returns = 0;
    for (int round = 0; round < kNewtonRounds; ++round) {
        if (!find_switches(1)) return true;
        std::vector<Switch> wanted = switches_;
        std::ranges::stable_sort(wanted, std::greater{}, &Switch::excess);
        if (most_returns >= kReturnsTogether) wanted.resize(1);
        const std::vector<double> solved_x = x;
        const std::vector<Bound> solved_bounds = bounds();
        // Some of those past a limit may be relieved by the others' changes, so after a failure fewer are tried.
        for (;; wanted.resize(wanted.size() / 2)) {
            for (const Switch& change : wanted) conditions.set_bound(0, change.plant, change.bound);
            evaluate();
            if (refactorise() && newton()) break;
            x = solved_x;
            conditions.set_bounds(0, solved_bounds);
            if (wanted.size() > 1) continue;
            collapsing_plant = wanted[0].plant;
            return false;
        }
        for (const Switch& change : wanted) {
            if (change.bound != Bound::none) continue;
            most_returns = std::max(most_returns, ++returns[change.plant]);
            if (most_returns <= kReturns) continue;
            collapsing_plant = change.plant;
            return false;
        }
    }
    return false;
}

template void State<double>::find_group_switches(int, int, double);
template void State<Pack>::find_group_switches(int, int, double);
template LaneMask State<double>::find_switches(LaneMask);
template LaneMask State<Pack>::find_switches(LaneMask);
template LaneMask State<double>::switch_plants(LaneMask);
template LaneMask State<Pack>::switch_plants(LaneMask);

}  // namespace atcfast
