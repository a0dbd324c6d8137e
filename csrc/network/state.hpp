// The power flow of one model, for one scenario per lane.
//
// Every model is solved by steps x -= J^-1 F(x) on a factorisation made beforehand, corrected for each lane's
// outages. One step is exact for the linear models, and the mismatch after it proves so. For the ac model this
// is the chord method; a single scenario can fall back on Newton's method with a factorisation of its own.
#pragma once

#include <array>
#include <optional>
#include <vector>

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
    bool shared;  // the linearisation is a prepared one, and applies to this lane as it stands
};

template <class T>
class State {
public:
    State(const Grid& grid, Model model, const Conditions<T>& conditions);

    // Takes injections and set points from the conditions; call solve_anew() next.
    LaneMask start(const Linearisation& linearisation, LaneMask wanted);
    // The same from a solved single state, which is the ac model's first guess too.
    LaneMask start_from(const State<double>& other, LaneMask wanted);
    // Both starts and this return the lanes that can be solved on the linearisation.
    LaneMask use(const Linearisation& linearisation, LaneMask wanted);
    // The losses follow that state's angles; call solve_anew() after they have changed.
    void estimate_losses_from(const State& dc_state) { loss_angle_ = &dc_state.x; }
    void monitor(const std::vector<double>* alarm_squared, bool with_reactive);

    // These two keep the mismatch up to date; after any other change, call evaluate() before a step.
    void add_injection(int row, int index, double change) {
        lane(injection_[row], index) += change;
        lane(residual_[row], index) -= change;
        if (is_special_[row] || conditions.topologies[index].touched.contains(row >> (block_ - 1)))
            lane(surplus_[row], index) -= change;
    }
    void add_to_setpoint(int variable, int index, double change) { lane(setpoint_[variable], index) += change; }

    void evaluate();
    void step(LaneMask active);
    // Steps until the mismatch is within the grid's tolerance, and returns the lanes that got there.
    LaneMask converge(LaneMask active);
    // The same, with a factorisation of its own where that is not enough.
    LaneMask solve(LaneMask active);
    // The same where the mismatch is not up to date. A linear model overwrites the other lanes.
    LaneMask solve_anew(LaneMask active);
    // For a linear model whose next step is sure to follow: finds the slacks' surplus alone, and raises no alarm.
    void solve_unchecked(LaneMask active);
    void solve_linear(Side side, T* right_side, LaneMask active) const;

    // Single scenarios only.
    bool refactorise() requires(lanes<T> == 1);
    bool newton(bool damped = true) requires(lanes<T> == 1);

    View view(int index) const;
    Voltages<const T*> voltages() const { return {x.data(), phasor_.data(), loss_angle_->data()}; }
    const std::vector<T>& surplus() const { return surplus_; }
    const Linearisation& linearisation() const { return *linearisation_; }
    // The Jacobian's determinant changes sign at the nose. These take the present linearisation as that of a
    // high-voltage solution, and tell whether a later one is of a low-voltage solution.
    void mark_high_voltage_solution() { high_voltage_sign_ = linearisation_->factor().determinant_is_negative(); }
    bool is_past_nose() const { return linearisation_->factor().determinant_is_negative() != high_voltage_sign_; }

    const Grid& grid;
    const Model model;
    const Conditions<T>& conditions;
    std::vector<T> x;
    T mismatch{};  // the largest, at the last evaluation
    std::array<int, lanes<T>> steps{};
    std::vector<Alarm> alarms;

private:
    template <class U>
    friend class State;

    void allocate();
    void set_injections();
    template <Model M>
    void solve_directly(LaneMask active);
    template <Model M, bool Circles>
    void evaluate_balances();
    void add_converters();
    void keep_surpluses();
    void state_equations();

    int block_;
    const Linearisation* linearisation_ = nullptr;
    std::optional<Linearisation> own_;
    std::array<Correction, lanes<T>> corrections_;
    CorrectionWork work_;
    std::vector<int> special_rows_, special_equations_;
    std::vector<T> injection_, setpoint_, residual_, surplus_, phasor_, origin_, direction_;
    const std::vector<T>* loss_angle_ = &x;
    std::vector<char> is_special_;
    const std::vector<double>* alarm_squared_ = nullptr;
    bool circles_ = false, high_voltage_sign_ = false;
};

extern template class State<double>;
extern template class State<Pack>;

}  // namespace atcfast
