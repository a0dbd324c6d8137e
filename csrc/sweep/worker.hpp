// All that one thread needs to solve scenarios, and the choice of method for each.
#pragma once

#include "opf/ac_ray.hpp"
#include "opf/ac_search.hpp"
#include "sweep/interface.hpp"

namespace atcfast {

class Problem;

// Once it has met a scenario of each kind, the quick way allocates nothing.
class Worker {
public:
    explicit Worker(const Problem& problem);

    // These two need Problem::warm_up() first.
    const Outcome& solve_sample(const Scenario& scenario, Interrupt& interrupt);
    void solve_batch(const Batch& batch, Interrupt& interrupt, const AnswerTable& table);
    // Leaves `one` at the limit point, and `inspection` with what is broken or near there.
    const Outcome& solve_thoroughly(const Scenario& scenario, const AtcOptions& options, Interrupt& interrupt,
                                    const AtOptimum& at_optimum = {}, std::optional<OutageEffects>* effects = nullptr);
    // False when the scenario has no power flow at zero transfer.
    bool start(const Scenario& scenario, Effort effort, Interrupt& interrupt, bool accepts_violations = false);
    void inspect(bool audits, std::optional<OutageEffects>* effects = nullptr);

    const Problem& problem;
    Sensitivities sensitivities;
    Transfers<Pack> many;
    Transfers<double> one;
    Queues queues;
    Inspection inspection;
    RayFindings ray_findings;
    bool met_local_optima = false;

private:
    const Outcome& solve_from_scratch(const Scenario& scenario, Interrupt& interrupt);
    void search(Transfers<double>& transfers, const Scenario& scenario, SearchOptions options);
    std::optional<FeasiblePoint> proportional_point(const Scenario& scenario, bool explores);

    std::optional<Transfers<double>> proportional_;
};

}  // namespace atcfast
