// A study on a grid, prepared once, and the sweep over its scenarios.
#pragma once

#include <mutex>

#include "sweep/worker.hpp"

namespace atcfast {

// Preparing and warming up hold no lock while they work. Their interrupt waits for Python's GIL, whose holder may be
// stepping this engine. So threads that arrive together each do the work, alike, and the first to finish keeps it.
class Problem final : public AnyProblem {
public:
    Problem(std::shared_ptr<const FlowModel> flow_model, Study study);

    BaseCaseFindings base_case_findings(int threads, Interrupt& interrupt) override;
    const Report& warm_up(int threads, Interrupt& interrupt) override;
    void sweep(const ScenarioSource& source, std::int64_t start, std::int64_t count, int threads, Interrupt& interrupt,
               const AnswerTable& table, std::vector<PhaseTime>* profile) override;
    Report atc(const Scenario& scenario, const AtcOptions& options, const FlowTable* table,
               Interrupt& interrupt) override;
    Audit audit(const Scenario& scenario, std::span<const double> changes, int threads, const FlowTable& table,
                Interrupt& interrupt) override;
    Curve curve(const Scenario& scenario, std::span<const double> changes, std::span<const double> shares,
                const FlowTable& table, Interrupt& interrupt) override;
    std::unique_ptr<AnyProbe> make_probe(Scenario scenario, Interrupt& interrupt) override;
    std::unique_ptr<AnyStepper> make_stepper() override;

    Answer answer(const Outcome& outcome) const;
    // (outage + 1) << 32 | kind << 28 | row, by the case's rows, so that it means the same in every process.
    std::int64_t limit_code(LimitId id) const;
    LimitReadings coded(std::span<const Reading> readings) const;

    const Grid& grid() const override { return flow_model->grid(); }
    int participant_count() const override { return length(study.participants); }
    const ContingencyList* contingency_list() const { return contingency_list_ ? &*contingency_list_ : nullptr; }
    const BaseCaseCache& base_case() const { return caches_->own; }
    const BaseCaseCache* dc_base_case() const { return caches_->dc ? &*caches_->dc : nullptr; }

    const std::shared_ptr<const FlowModel> flow_model;
    const Study study;
    std::optional<Study> proportional_study;  // for optimal dispatch in the ac model
    Pool<Worker> workers;

private:
    struct Caches {
        BaseCaseCache own;
        std::optional<BaseCaseCache> dc;  // for the first step of `linear`
    };

    void prepare(int threads, Interrupt& interrupt);
    void analyse_unchanged_case(BaseCaseCache& base_case, Transfers<double>& transfers) const;

    std::optional<ContingencyList> contingency_list_;
    std::vector<int> node_rows_, slot_rows_;
    std::mutex publishing_;
    std::optional<Caches> caches_;
    std::atomic<bool> is_prepared_ = false, is_warm_ = false;
    BaseCaseFindings findings_;
    Report unchanged_report_;
};

}  // namespace atcfast
