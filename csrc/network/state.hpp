// The power flow of one model, for one scenario per lane.
//
// Every model is solved by steps x -= J^-1 F(x) on a factorisation made beforehand, corrected for each lane's
// outages. One step is exact for the linear models, and the mismatch after it proves so. For the ac model this
// is the chord method; a single scenario can fall back on Newton's method with a factorisation of its own.
//
// Under pv_to_pq each step is followed by a look at the plants: see state_switching.cpp.
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "network/broyden.hpp"
#include "network/conditions.hpp"
#include "network/jacobian.hpp"

namespace atcfast {

// A branch whose loading was above its alarm level in some lanes at the last evaluation.
struct Alarm {
    int branch;
    LaneMask lanes;
};

// One lane of a solved state, for code that works on one scenario at a time.
struct View {
    const Grid& grid;
    Model model;
    int lane;
    const Topology& topology;
    Point at;
    Strided surplus;  // at a row that is not its own balance: the further injection that would close it
    const Linearisation& linearisation;
    const Correction& correction;
    bool shared;     // the linearisation is a prepared one, and applies to this lane as it stands
    Strided intact;  // after a contingency: the state before it
};

// A solved single state, kept while that state moves on.
struct Snapshot {
    std::vector<double> x, injection, setpoint, load;
    std::vector<Bound> bounds;
    const Linearisation* linearisation = nullptr;
};

// From a solved state to another.
struct Offset {
    Offset() = default;
    Offset(const Snapshot& from, const View& to);

    std::vector<double> x;
    std::vector<std::pair<int, Bound>> bounds;  // of the plants whose condition differs
};

template <class T>
class State {
public:
    State(const Grid& grid, Model model, Conditions<T>& conditions);

    // Takes injections and set points from the conditions; call solve_anew() next.
    LaneMask start(const Linearisation& linearisation, LaneMask wanted);
    // The same from a solved single state with that topology, which with a lane's offset is the ac model's first guess.
    LaneMask start_from(const Snapshot& other, const Topology& its_topology, LaneMask wanted,
                        const std::array<const Offset*, lanes<T>>& offsets);
    // Both starts and this return the lanes that can be solved on the linearisation.
    LaneMask use(const Linearisation& linearisation, LaneMask wanted);
    // The losses follow that state's angles; call solve_anew() after they have changed.
    void estimate_losses_from(const State& dc_state) { loss_angle_ = &dc_state.x; }
    void monitor(const std::vector<double>* alarm_squared, bool with_reactive, const double* current_scales = nullptr);

    // These two keep the mismatch up to date; after any other change, call evaluate() before a step.
    void add_injection(int row, int index, double change) {
        lane(injection_[row], index) += change;
        lane(residual_[row], index) -= change;
        if (is_special_[row] || conditions.topologies[index].touched.contains(row >> (block_ - 1)))
            lane(surplus_[row], index) -= change;
    }
    // A load at 1 pu. One that depends on its voltage leaves the mismatch only roughly up to date.
    void add_load(int node, int index, Power<double> change) {
        add_injection(node * block_, index, -change.p);
        if (block_ == 2) add_injection(2 * node + 1, index, -change.q);
        if (const int d = load_.empty() ? -1 : grid.dependent_load_at[node]; d >= 0) {
            lane(load_[2 * d], index) += change.p;
            lane(load_[2 * d + 1], index) += change.q;
        }
    }
    void add_to_setpoint(int variable, int index, double change) { lane(setpoint_[variable], index) += change; }

    void evaluate();
    // Returns the lanes in which plants then changed their condition. One that cannot go on gets a NaN mismatch.
    // Within a series of steps on the same injections, those that are `slow` take Broyden's update.
    LaneMask step(LaneMask active, std::optional<LaneMask> slow = {});
    // Steps until the mismatch is within the tolerance, and returns the lanes that got there.
    LaneMask converge(LaneMask active);
    // The same, with a factorisation of its own where that is not enough.
    LaneMask solve(LaneMask active);
    // The same where the mismatch is not up to date. A linear model overwrites the other lanes.
    LaneMask solve_anew(LaneMask active);
    // For a linear model whose next step is sure to follow: finds the slacks' surplus alone, and raises no alarm.
    void solve_unchecked(LaneMask active);
    void solve_linear(Side side, T* right_side, LaneMask active) const;

    // These five exist for single scenarios only.
    bool refactorise();
    // With every plant in its present condition.
    bool newton(bool damped = true);
    // The same, and again until every plant is in the condition that fits.
    bool newton_with_switching(bool damped = true);
    void save(Snapshot& snapshot) const;
    // Goes back to earlier voltages and plants' conditions, under the present injections.
    void return_to(const std::vector<double>& earlier_x, const std::vector<Bound>& bounds);

    View view(int index) const;
    Voltages<const T*> voltages() const { return {x.data(), phasor_.data(), loss_angle_->data(), load_.data()}; }
    const std::vector<Bound>& bounds(int index = 0) const { return conditions.topologies[index].bounds(); }
    // After a contingency: the state before it.
    const std::vector<double>* intact() const { return intact_; }
    int changed_rows() const { return corrections_[0].rank(); }
    const std::vector<T>& residual() const { return residual_; }
    const std::vector<T>& surplus() const { return surplus_; }
    const Linearisation& linearisation() const { return *linearisation_; }
    // The Jacobian's determinant changes sign at the nose. These take the present linearisation as that of a
    // high-voltage solution, and tell whether a later one is of a low-voltage solution.
    void mark_high_voltage_solution() { high_voltage_sign_ = determinant_is_negative(); }
    bool is_past_nose() const { return determinant_is_negative() != high_voltage_sign_; }
    bool determinant_is_negative() const {
        return linearisation_->factor().determinant_is_negative() != corrections_[0].turns_determinant();
    }

    const Grid& grid;
    const Model model;
    Conditions<T>& conditions;
    double tolerance;  // on the mismatch of a solved state
    std::vector<T> x;
    T mismatch{};  // the largest, at the last evaluation
    std::array<int, lanes<T>> steps{};
    bool took_newton = false;  // since the start
    std::vector<Alarm> alarms;
    int collapsing_plant = -1;  // the one whose reaching a limit left the last solve without a solution

private:
    struct Switch {
        int plant, lane;
        Bound bound;
        double excess;
    };

    void allocate();
    void set_injections();
    template <Model M>
    void solve_directly(LaneMask active);
    template <Model M, bool Circles>
    void evaluate_balances();
    void add_converters();
    void keep_surpluses();
    void state_equations();
    void add_changing_shunts_and_loads();
    // Lists in switches_ the plants whose condition is wrong by more than the present mismatch explains.
    LaneMask find_switches(LaneMask active);
    void find_group_switches(int group, int index, double margin);
    LaneMask switch_plants(LaneMask active);

    int block_;
    const Linearisation* linearisation_ = nullptr;
    std::optional<Linearisation> own_;
    std::array<Correction, lanes<T>> corrections_;
    CorrectionWork work_;
    Broyden<T> broyden_;
    std::vector<int> special_rows_, special_equations_;
    std::vector<T> injection_, setpoint_, residual_, surplus_, phasor_, load_, origin_, direction_;
    std::vector<Bound> origin_bounds_;
    std::vector<Switch> switches_;
    std::array<int, lanes<T>> switching_rounds_{};
    const std::vector<double>* intact_ = nullptr;
    const std::vector<T>* loss_angle_ = &x;
    std::vector<char> is_special_;
    const std::vector<double>* alarm_squared_ = nullptr;
    const double* current_scales_ = nullptr;  // see Study
    bool circles_ = false, high_voltage_sign_ = false;
};

template <>
bool State<double>::refactorise();
template <>
bool State<double>::newton(bool);
template <>
bool State<double>::newton_with_switching(bool);
template <>
void State<double>::save(Snapshot&) const;
template <>
void State<double>::return_to(const std::vector<double>&, const std::vector<Bound>&);

extern template class State<double>;
extern template class State<Pack>;

}  // namespace atcfast
