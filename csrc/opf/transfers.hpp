// The steps that every model's ATC shares, for one scenario per lane.
//
// A batch in SIMD lanes takes the quick way alone, and leaves any lane that needs more to be solved again as a
// single scenario. Contingencies are for single scenarios only, since their analysis takes the lanes for itself.
#pragma once

#include <chrono>
#include <memory>

#include "opf/contingency_analysis.hpp"

namespace atcfast {

enum class Cause { none, limit, source, sink, collapse };

struct Outcome {
    Status status = Status::failed;
    Cause cause = Cause::none;
    Reading reading{};  // the limit that binds hardest, or is broken worst
    double transfer = 0, etc = 0, ttc = 0, load_lost = 0;
};

// Adds up the time between laps by phase, once it has been started.
class Stopwatch {
public:
    enum Phase { sampling, scenario, zero_transfer, slopes, qp, transfer_flows, limits, single, phase_count };
    static constexpr const char* kNames[phase_count] = {
        "sampling", "scenario set-up", "zero-transfer flows", "sensitivities",
        "QP",       "transfer flows",  "limit checks",        "solved singly"};

    void start() {
        seconds.assign(phase_count, 0.0);
        last_ = std::chrono::steady_clock::now();
    }
    void lap(Phase phase) {
        if (seconds.empty()) return;
        const auto now = std::chrono::steady_clock::now();
        seconds[phase] += std::chrono::duration<double>(now - std::exchange(last_, now)).count();
    }

    std::vector<double> seconds;

private:
    std::chrono::steady_clock::time_point last_;
};

template <class T>
struct TrackingWork {
    std::array<Damping, lanes<T>> dampings;
    std::vector<T> at_zero, seed, adjoint, correction, weights;
    std::vector<Entry> entries;
    std::vector<double> by_participant;
    std::vector<Pack> by_control;
};

template <class T>
class Transfers {
public:
    Transfers(const FlowModel& flow_model, const Study& study, Sensitivities& sensitivities);

    // Loads, rebalances and solves the zero-transfer states. Returns the lanes that got that far.
    LaneMask start(const Scenario* scenarios, int count, const BaseCaseCache& base_case,
                   const BaseCaseCache* dc_base_case);
    // Returns the lanes that break no limit at zero transfer, having set up their controls.
    LaneMask check_zero_transfer(const BaseCaseCache& base_case, LaneMask active);
    void begin(const BaseCaseCache& base_case, LaneMask active, const LimitPoint* from);
    // Reads the tracked limits from the solved states, and tracks the worst newly broken ones, in the intact grid
    // and after the outages in use. Returns the lanes that have new limits.
    LaneMask observe(const BaseCaseCache& base_case, LaneMask active);
    // Analyses every contingency, and returns whether that found something new. Call observe() next.
    bool analyse_contingencies(const BaseCaseCache& base_case);
    void finish(const BaseCaseCache& base_case, int index);
    void give_up(LaneMask lost, Status status);
    std::array<ReducedOpf, lanes<T>>& opfs_of(Model model) { return model == flows.state.model ? opfs : dc_opfs; }

    const Study& study;
    Flows<T> flows;
    std::array<ReducedOpf, lanes<T>> opfs, dc_opfs;  // the latter for the dc step of `linear`
    std::array<Outcome, lanes<T>> outcomes;
    LaneMask unfinished = 0;  // to be solved again as single scenarios
    Sensitivities& sensitivities;
    Qp qp;
    TrackingWork<T> tracking;
    Stopwatch stopwatch;
    Interrupt* interrupt = nullptr;

    std::unique_ptr<ContingencyAnalysis> contingency_analysis;
    std::vector<int> outages_in_use;
    int unsolved_outage = kIntact;  // set by observe() when one of them has no power flow

private:
    bool admit(ReducedOpf& opf, const MonitoredSet& monitored, const View& view, std::vector<Reading>& found, int most);
    bool observe_outages(const BaseCaseCache& base_case);
    bool check_outages_at_zero_transfer(const BaseCaseCache& base_case);

    bool is_unchanged_case_ = false;
    std::array<std::vector<Reading>, lanes<T>> found_;
};

extern template class Transfers<double>;
extern template class Transfers<Pack>;

}  // namespace atcfast
