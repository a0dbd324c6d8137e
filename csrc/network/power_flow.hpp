// A model of a grid with its factorisations, and power flows on it.
#pragma once

#include <memory>

#include "network/flow_table.hpp"
#include "sweep/batches.hpp"

namespace atcfast {

class FlowModel;

// Scenarios in lanes with their states: the model's own, and the dc one that `linear` takes its losses from.
template <class T>
struct Flows {
    explicit Flows(const FlowModel& flow_model);

    // Solves the loaded conditions, and returns the lanes that have a solution.
    LaneMask solve(LaneMask wanted);
    State<T>& state_of(Model model) { return model == state.model ? state : dc_state; }

    const FlowModel& prepared;
    Conditions<T> conditions;
    State<T> state, dc_state;
};

class FlowModel {
public:
    // `starts` are first guesses for the unchanged case's ac power flow, tried in turn.
    FlowModel(std::shared_ptr<const Grid> grid, Model model, const std::vector<std::vector<double>>& starts);

    // Sets steps[i] to the steps that scenario i took, or to -1 where it has no solution.
    void solve(const ScenarioSource& source, std::int64_t count, bool reactive_limits, int threads,
               Interrupt& interrupt, const FlowTable& table, std::int32_t* steps) const;

    const Grid& grid() const { return *grid_; }
    const std::vector<std::vector<double>>& starts() const { return starts_; }

    const Model model;
    Linearisation base, dc_base;  // the ac model's is at the unchanged case's solution, if it has one
    int weak_node = -1;           // a pivot that must come later in the order
    bool base_solved = true;
    int base_steps = 0;

private:
    struct Workspace;

    std::shared_ptr<const Grid> grid_;
    std::vector<std::vector<double>> starts_;
    std::shared_ptr<Pool<Workspace>> workspaces_;
};

extern template struct Flows<double>;
extern template struct Flows<Pack>;

}  // namespace atcfast
