// A study on a grid, prepared once, and the sweep over its scenarios.
#pragma once

#include <mutex>

#include "opf/ac_search.hpp"
#include "sweep/interface.hpp"

namespace atcfast {

class Problem;

// All that one thread needs. Once it has met a scenario of each kind, the quick way allocates nothing.
struct Worker {
    explicit Worker(const Problem& problem);

    // The quick way needs Problem::warm_up() first. Either leaves `one` at the limit point.
    const Outcome& solve_quickly(const Scenario& scenario, Interrupt& interrupt);
    const Outcome& solve_from_scratch(const Scenario& scenario, Interrupt& interrupt, bool explore = true,
                                      const AtOptimum& at_optimum = {});
    void solve_batch(const Batch& batch, Interrupt& interrupt, const AnswerTable& table);

    const Problem& problem;
    Sensitivities sensitivities;
    Transfers<Pack> many;
    Transfers<double> one;
    Queues queues;
    bool met_local_optima = false;
};

class Problem final : public AnyProblem {
public:
    // Finds the limits that the unchanged case breaks.
    Problem(std::shared_ptr<const FlowModel> flow_model, Study study, Interrupt& interrupt);

    // Solves the unchanged case, once, as the start of every scenario's search.
    void warm_up(Interrupt& interrupt);
    void sweep(const ScenarioSource& source, std::int64_t start, std::int64_t count, int threads, Interrupt& interrupt,
               const AnswerTable& table, std::vector<PhaseTime>* profile) override;
    Report atc(const Scenario& scenario, const OutsideSolver& outside, const FlowTable& table,
               Interrupt& interrupt) override;
    std::unique_ptr<AnyProbe> make_probe(Scenario scenario) const override;
    std::unique_ptr<AnyStepper> make_stepper() override;

    Answer answer(const Outcome& outcome) const;
    // (outage + 1) << 32 | kind << 28 | row, by the case's rows, so that it means the same in every process.
    std::int64_t limit_code(LimitId id) const;

    IgnoredLimits ignored_limits() const override;

    const Grid& grid() const override { return flow_model->grid(); }
    const BaseCaseCache* dc_base_case() const { return dc_base_case_ ? &*dc_base_case_ : nullptr; }

    const std::shared_ptr<const FlowModel> flow_model;
    const Study study;
    BaseCaseCache base_case;
    Pool<Worker> workers;

private:
    void find_ignored_limits(BaseCaseCache& which, Transfers<double>& transfers);

    std::optional<BaseCaseCache> dc_base_case_;
    std::vector<int> node_rows_, slot_rows_;
    std::mutex warming_;
    std::atomic<bool> warm_ = false;
};

}  // namespace atcfast
