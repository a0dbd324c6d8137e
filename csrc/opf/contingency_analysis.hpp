// The states of one scenario after its contingencies. Each starts from the intact state and its factorisation, with
// the same set points and the make-up of opf/make_up.hpp. The slack takes the change in losses.
#pragma once

#include <map>

#include "network/power_flow.hpp"
#include "opf/limits.hpp"
#include "opf/make_up.hpp"

namespace atcfast {

struct OperatingPoint {
    Model model = Model::ac;
    ModelPoint own, dc;  // `linear` takes its losses from the latter
};

struct Analysed {
    bool is_solved = false;
    std::vector<Reading> readings;
};

struct AnalysisOptions {
    // On the ac mismatch. A state in which a limit is then seen broken, or nearly, is solved in full.
    double tolerance = 0;
    int threads = 1;
    bool shows_progress = false;
    // Called with each solved state, from any thread, which `thread` numbers.
    std::function<void(int thread, int outage, const View&, bool was_hard)> on_solved;
};

class ContingencyAnalysis {
public:
    ContingencyAnalysis(const FlowModel& flow_model, const Study& study);

    // Both must stay as they are while this is used.
    void begin(const Scenario& scenario, const Topology& intact);
    // One outage per SIMD lane. The answers come in their order, and do not depend on the threads.
    std::vector<Analysed> analyse(const OperatingPoint& point, const MonitoredSet& monitored,
                                  std::span<const int> outages, const AnalysisOptions& options, Interrupt& interrupt);
    // Null when there is no power flow. The state stays valid until the next call, and is where that call starts from
    // for the same outage.
    State<double>* solve(const OperatingPoint& point, const MonitoredSet& monitored, int outage);

    int collapsing_plant() const { return own_.one.state.collapsing_plant; }
    std::int64_t solved_states = 0;

private:
    struct Workspace {
        explicit Workspace(const FlowModel& flow_model) : many(flow_model), one(flow_model) {}

        Flows<Pack> many;
        Flows<double> one;
    };
    // From the intact state to the last solution after an outage.
    struct Difference {
        std::vector<double> x;
        std::vector<Bound> bounds;
    };

    template <class T>
    LaneMask solve_lanes(Flows<T>& flows, const OperatingPoint& point, const MonitoredSet& monitored,
                         std::span<const int> outages, double tolerance, const Difference* guess = nullptr) const;
    template <class T>
    LaneMask read_lanes(Flows<T>& flows, const OperatingPoint& point, const MonitoredSet& monitored,
                        std::span<const int> outages, const AnalysisOptions& options, int thread,
                        Analysed* found) const;

    const FlowModel& flow_model_;
    const Study& study_;
    const Scenario* scenario_ = nullptr;
    const Topology* intact_ = nullptr;
    Workspace own_;
    std::map<int, Difference> last_;
};

}  // namespace atcfast
