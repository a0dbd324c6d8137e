// The reduced OPF's values and slopes, handed to another optimiser.
#pragma once

#include "sweep/problem.hpp"

namespace atcfast {

class Probe final : public AnyProbe {
public:
    Probe(const Problem& problem, Scenario scenario) : worker_(problem), scenario_(std::move(scenario)) {}

    bool start(Interrupt& interrupt) override;
    bool move_to(const std::vector<double>& moves, Interrupt& interrupt) override;
    void analyse_contingencies(Interrupt& interrupt) override;
    ProbeReading read() const override;
    Report finish(const FlowTable& table, Interrupt& interrupt) override;

private:
    void accept_if_feasible();

    Worker worker_;
    const Scenario scenario_;
    std::vector<double> last_solved_;
    std::vector<Bound> last_bounds_;
    bool started_ = false;
};

}  // namespace atcfast
