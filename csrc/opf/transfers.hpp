// The steps that every model's ATC shares, for one scenario per lane.
//
// A batch in SIMD lanes takes the quick way alone, and leaves any lane that needs more to be solved again as a
// single scenario. Contingencies are for single scenarios only, since their analysis takes the lanes for itself.
#pragma once

#include <chrono>
#include <memory>

#include "opf/contingency_check.hpp"

namespace atcfast {

inline constexpr double kSampleMismatch = 1e-6;  // pu; the docs state it

enum class Cause { none, limit, source, sink, collapse };

struct Outcome {
    Status status = Status::failed;
    Cause cause = Cause::none;
    Reading reading{};  // the limit that binds hardest, or is broken worst
    double transfer = 0, delivered = 0, etc = 0, ttc = 0, load_lost = 0;
    int checked = 0, newly_skipped = 0;  // contingencies
};

// How much is done for a single scenario.
struct Effort {
    bool is_thorough = false;  // every contingency is solved, and the result is prepared for a report
    bool is_warm = false;      // it may start from the unchanged case's limit point
    int threads = 1;
};

// Tracks the worst of the readings that break a bound in force and are not yet tracked. False when there is none.
bool admit(ReducedOpf& opf, LimitsInForce& in_force, const MonitoredSet& monitored, const View& view,
           std::vector<Reading>& found, int most);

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
    std::array<std::vector<Bound>, lanes<T>> bounds_at_zero;
    std::vector<T> seed, adjoint, correction, weights;
    std::vector<Entry> entries;
    std::vector<double> by_participant;
    std::vector<Pack> by_control;
};

template <class T>
class Transfers {
public:
    Transfers(const FlowModel& flow_model, const Study& study, const ContingencyList* list,
              Sensitivities& sensitivities);
    Transfers(const Transfers&) = delete;

    // Loads, rebalances and solves the zero-transfer states. Returns the lanes that got that far.
    LaneMask start(const Scenario* scenarios, int count, const BaseCaseCache& base_case,
                   const BaseCaseCache* dc_base_case);
    // Sets up the controls and the limits in force. Returns what each lane breaks in the intact grid.
    const std::array<std::vector<Reading>, lanes<T>>& read_zero_transfer(const BaseCaseCache& base_case,
                                                                         LaneMask active);
    // Returns the lanes in which nothing keeps the transfer at zero.
    LaneMask check_zero_transfer(const BaseCaseCache& base_case, LaneMask active);
    void begin(const BaseCaseCache& base_case, LaneMask active, const LimitPoint* from);
    // Reads the tracked limits from the solved states, and tracks the worst newly broken ones, in the intact grid
    // and after the outages in use. Returns the lanes that have new limits.
    LaneMask observe(const BaseCaseCache& base_case, LaneMask active, bool with_slopes = true);
    // Returns whether a contingency that is not yet in use breaks a limit. Call observe() next.
    bool analyse_contingencies(const BaseCaseCache& base_case);
    // For a point that another search has found: gives the OPF its multipliers there.
    void price_present_point(const BaseCaseCache& base_case);  // for single scenarios only
    // Takes the present point as the answer, for the cause that the OPF's multipliers show or for the one given.
    void finish(const BaseCaseCache& base_case, int index);
    void finish(const BaseCaseCache& base_case, int index, Cause cause, const Reading& reading, double slope);
    void give_up(LaneMask lost, Status status);
    std::array<ReducedOpf, lanes<T>>& opfs_of(Model model) { return model == flows.state.model ? opfs : dc_opfs; }
    std::array<LimitsInForce, lanes<T>>& in_force_of(Model model) {
        return model == flows.state.model ? in_force : dc_in_force;
    }
    // A report needs the ignored limits too.
    const MonitoredSet& intact_limits(const BaseCaseCache& base_case) const {
        return effort.is_thorough ? base_case.whole_intact : base_case.intact;
    }
    // Some contingency has turned out to have no power flow at zero transfer.
    bool has_diverged() const { return in_force[0].diverged_outage != kIntact; }
    int unsolved_outage() const { return contingencies ? contingencies->unsolved_outage : kIntact; }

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

    std::array<LimitsInForce, lanes<T>> in_force, dc_in_force;
    std::vector<TransferFactors> factors;                 // per lane
    std::vector<T> at_zero, dc_at_zero, surplus_at_zero;  // the states, where they will be needed
    Effort effort;
    std::unique_ptr<ContingencyCheck> contingencies;

private:
    LaneMask solve_zero_transfer(const BaseCaseCache& base_case, LaneMask active);

    const Scenario* scenarios_ = nullptr;
    std::array<std::vector<Reading>, lanes<T>> found_;
};

template <>
void Transfers<double>::price_present_point(const BaseCaseCache&);

extern template class Transfers<double>;
extern template class Transfers<Pack>;

}  // namespace atcfast
