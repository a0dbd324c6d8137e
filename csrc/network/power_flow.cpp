#include "network/power_flow.hpp"

#include <algorithm>

namespace atcfast {
namespace {

constexpr int kReturnsToSetpoint = 4;

bool solve_from_guesses(State<double>& state, const std::vector<std::vector<double>>& starts) {
    for (const auto& start : starts)
        for (bool damped : {true, false}) {
            state.x = start;
            state.steps[0] = 0;
            state.evaluate();
            if (state.newton(damped)) return true;
        }
    return false;
}

// A bus whose units are past their summed range becomes a load bus at that bound, and holds its voltage again once
// that has crossed the set point. Each goes back only a few times, so that the rounds end. A reference bus keeps
// its voltage.
bool enforce_reactive_limits(Flows<double>& flows) {
    struct Pinned {
        int node;
        double output, side;
    };
    State<double>& state = flows.state;
    const Grid& grid = state.grid;
    Topology& topology = flows.conditions.topologies[0];
    std::vector<Pinned> pinned;
    std::vector<int> returns(grid.node_count());
    const auto release = [&](const Pinned& bus) { state.add_injection(2 * bus.node + 1, 0, -bus.output); };
    for (bool switched = true; switched;) {
        const size_t earlier = pinned.size();
        for (int node : grid.bus_nodes) {
            if (!topology.units_hold_voltage(node) || is_pin(topology.equations()[2 * node])) continue;
            const Range range = reactive_range(grid, topology, node);
            const double output = state.surplus()[2 * node + 1];
            if (output >= range.lower - grid.tolerance && output <= range.upper + grid.tolerance) continue;
            pinned.push_back(output < range.lower ? Pinned{node, range.lower, -1} : Pinned{node, range.upper, 1});
            topology.set_voltage_held(node, false);
            state.add_injection(2 * node + 1, 0, pinned.back().output);
        }
        switched = pinned.size() > earlier;
        if (!switched)
            switched = std::erase_if(pinned, [&](const Pinned& bus) {
                const int voltage = 2 * bus.node + 1;
                const double past_setpoint = bus.side * (state.x[voltage] - topology.setpoints()[voltage]);
                if (past_setpoint <= grid.tolerance || returns[bus.node]++ >= kReturnsToSetpoint) return false;
                topology.set_voltage_held(bus.node, true);
                release(bus);
                return true;
            });
        if (!switched) break;
        state.evaluate();
        if (!state.newton()) return false;
    }
    // The units' output is read from the surplus, so what they inject at their bound moves back there.
    std::ranges::for_each(pinned, release);
    return true;
}

}  // namespace

template <class T>
Flows<T>::Flows(const FlowModel& flow_model)
    : prepared(flow_model),
      conditions(flow_model.grid()),
      state(flow_model.grid(), flow_model.model, conditions),
      dc_state(flow_model.grid(), Model::dc, conditions) {
    state.estimate_losses_from(dc_state);
}

template <class T>
LaneMask Flows<T>::solve(LaneMask wanted) {
    for_lanes(wanted, [&](int i) {
        if (!conditions.topologies[i].has_slack()) wanted &= ~bit(i);
    });
    if (!wanted) return 0;
    if (state.model == Model::linear) {
        wanted = dc_state.solve_anew(dc_state.start(prepared.dc_base, wanted));
    }
    if (!prepared.base_solved) {
        if constexpr (lanes<T> == 1) {
            state.start(prepared.base, 0);
            return solve_from_guesses(state, prepared.starts()) && state.refactorise();
        }
        return 0;
    }
    return state.solve_anew(state.start(prepared.base, wanted));
}

template struct Flows<double>;
template struct Flows<Pack>;

struct FlowModel::Workspace {
    explicit Workspace(const FlowModel& flow_model) : many(flow_model), one(flow_model) {}

    Queues queues;
    Flows<Pack> many;
    Flows<double> one;
};

FlowModel::FlowModel(std::shared_ptr<const Grid> grid, Model model_in, const std::vector<std::vector<double>>& starts)
    : model(model_in),
      base(*grid, model),
      dc_base(*grid, Model::dc),
      grid_(std::move(grid)),
      starts_(starts),
      workspaces_(std::make_shared<Pool<Workspace>>()) {
    if (model == Model::ac) {
        Flows<double> flows(*this);
        flows.conditions.load(nullptr, 0);
        base_solved = false;
        base_solved = flows.solve(1);
        base_steps = flows.state.steps[0];
        if (base_solved) base = flows.state.linearisation();
    } else {
        weak_node = base.factorise_unchanged();
        if (model == Model::linear && weak_node < 0) weak_node = dc_base.factorise_unchanged();
    }
    base.prepared = dc_base.prepared = true;
}

void FlowModel::solve(const ScenarioSource& source, std::int64_t count, bool reactive_limits, int threads,
                      Interrupt& interrupt, const FlowTable& table, std::int32_t* steps) const {
    const bool in_lanes = count > 1 && !reactive_limits;
    const auto solve_batch = [&](Workspace& work, const Batch& batch) {
        LaneMask solved = 0;
        if (in_lanes) {
            work.many.conditions.load(batch.scenarios.data(), batch.count);
            solved = work.many.solve(first_lanes(batch.count));
            if (solved)
                write_flows(table, work.many.state, work.many.conditions.unit_output, solved, batch.positions.data());
            for_lanes(solved, [&](int i) { steps[batch.positions[i]] = work.many.state.steps[i]; });
        }
        for_lanes(first_lanes(batch.count) & ~solved, [&](int i) {
            interrupt.check();
            Flows<double>& one = work.one;
            one.conditions.load(&batch.scenarios[i], 1);
            const bool found = one.solve(1) && (!reactive_limits || enforce_reactive_limits(one));
            steps[batch.positions[i]] = found ? one.state.steps[0] : -1;
            if (found) write_flows(table, one.state, one.conditions.unit_output, 1, &batch.positions[i]);
        });
    };
    Dealer dealer(source, 0, count, threads, kLanes);
    interrupt.run(dealer.threads(), [&] {
        workspaces_->with(
            [&](Workspace& work) {
                dealer.deal(work.queues, interrupt, [&](const Batch& batch) { solve_batch(work, batch); });
            },
            *this);
    });
}

}  // namespace atcfast
