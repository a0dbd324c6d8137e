// The states of one scenario after each contingency: same injections and set points, the slack taking the
// change in losses. An analysis solves them all, one outage per SIMD lane, from the intact state's factorisation.
#pragma once

#include "network/power_flow.hpp"
#include "opf/base_case.hpp"

namespace atcfast {

class ContingencyAnalysis {
public:
    // Takes limits that one outage's state breaks, less the ignored ones.
    using Visit = std::function<void(int outage, const std::vector<Reading>&)>;

    ContingencyAnalysis(const Study& study, Flows<double>& intact);

    // Lists the outages that apply to the scenario now in the intact flows.
    void begin(const Scenario& scenario);
    // Returns the outages that have no power flow.
    std::vector<int> analyse(const BaseCaseCache& base_case, const MonitoredSet& monitored,
                             const std::vector<int>& outages, Interrupt& interrupt, const Visit& visit);
    // For the dc model, with the unchanged case in the intact flows.
    OutageScreen make_screen(const BaseCaseCache& base_case, Interrupt& interrupt);
    // Null when there is no power flow. The state stays valid until the next call.
    State<double>* solve(const BaseCaseCache& base_case, const MonitoredSet& monitored, int outage);

    std::vector<int> applicable, splitting;

private:
    template <class T>
    LaneMask solve_lanes(Flows<T>& flows, Model model, const MonitoredSet& monitored, const int* outages, int count);
    void split_by_method(const BaseCaseCache& base_case, const std::vector<int>& outages);
    void report(const BaseCaseCache& base_case, int outage, std::vector<Reading>& readings, const Visit& visit) const;

    const Study& study_;
    const Scenario* scenario_ = nullptr;
    Flows<double>& intact_;
    Flows<Pack> many_;
    Flows<double> one_;
    std::array<std::vector<Reading>, kLanes> found_;
    std::vector<int> general_, single_;
    DcOutages dc_outages_;
};

}  // namespace atcfast
