// The states of one scenario after each contingency: same injections and set points, the slack taking the
// change in losses. A survey solves them all, one outage per SIMD lane, from the intact state's factorisation.
#pragma once

#include "network/power_flow.hpp"
#include "opf/stage.hpp"

namespace atcfast {

class Security {
public:
    // Takes limits that one outage's state breaks, less the ignored ones.
    using Visit = std::function<void(int outage, const std::vector<Reading>&)>;

    Security(const Study& study, Flows<double>& intact);

    // Lists the outages that apply to the scenario now in the intact flows.
    void begin(const Scenario& scenario);
    // Returns the outages that have no power flow.
    std::vector<int> survey(const Stage& stage, const Watch& watch, const std::vector<int>& outages,
                            Interrupt& interrupt, const Visit& visit);
    // For the dc model, with the unchanged case in the intact flows.
    OutageScreen make_screen(const Stage& stage, Interrupt& interrupt);
    // Null when there is no power flow. The state stays valid until the next call.
    State<double>* solve(const Stage& stage, const Watch& watch, int outage);

    std::vector<int> applicable, splitting;

private:
    template <class T>
    LaneMask solve_lanes(Flows<T>& flows, Model model, const Watch& watch, const int* outages, int count);
    void split_by_method(const Stage& stage, const std::vector<int>& outages);
    void report(const Stage& stage, int outage, std::vector<Reading>& readings, const Visit& visit) const;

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
