// A single scenario's contingencies: at zero transfer, along the search, and in full at its end.
//
// Only the few outages in use are solved at each step of a search. Once that has settled, the screen's candidates are
// analysed, and those that break a limit come into use.
#pragma once

#include "opf/contingency_screen.hpp"

namespace atcfast {

template <class T>
class Transfers;

// What a state breaks and comes near, with nothing screened out.
struct Inspection {
    std::vector<Reading> violations;
    std::vector<Reading> worsened;  // ignored limits that are further past their bound than at zero transfer
    std::vector<Reading> heaviest;  // each heavily loaded branch, after its worst outage
    std::vector<int> unsolved;
};

// Sorts the readings of one state, which may include branches that are only near their rating. `audits` counts a
// violation that would have blocked the transfer too.
void inspect_readings(LimitsInForce& in_force, std::span<Analysed> states, bool audits, Inspection& out);

class ContingencyCheck {
public:
    ContingencyCheck(Transfers<double>& transfers, const ContingencyList& list);

    void begin(const Scenario& scenario);
    // Finds all that the unchanged case breaks, and prepares the screen. The transfers must be at its zero transfer.
    void analyse_unchanged_case(BaseCaseCache& base_case);
    // Returns what keeps the transfer at zero: a violation that blocks, or an outage without a power flow.
    std::optional<Reading> check_zero_transfer(const BaseCaseCache& base_case);
    // Takes into use the outages that bind in the unchanged case, and those that an inspection has found.
    void start_search(const BaseCaseCache& base_case);
    // Reads and tracks the limits after the outages in use. Returns whether there are new ones.
    bool observe(const BaseCaseCache& base_case, bool with_slopes);
    // Takes into use up to so many outages that break a limit, and returns whether there were any.
    bool find_more(const BaseCaseCache& base_case, int most);
    // Solves every contingency at the present point.
    void inspect(const BaseCaseCache& base_case, bool audits, Inspection& out,
                 std::optional<OutageEffects>* effects = nullptr);
    // Null when there is no power flow. The state stays valid until the next call.
    State<double>* solve(const BaseCaseCache& base_case, int outage);

    bool is_in_use(int outage) const { return std::ranges::find(in_use, outage) != in_use.end(); }
    int collapsing_plant() const { return analysis_.collapsing_plant(); }

    ContingencyList::Applying applying;
    std::vector<int> checked;  // less those that have no power flow in the unchanged case
    std::vector<int> in_use, found_by_inspection;
    int unsolved_outage = kIntact;  // set by observe() when one in use has no power flow
    double expected_cut = 0;        // the share of the transfer that find_more()'s outages should take away

private:
    ContingencyScreen& screen_of(Model model);
    void read_point(const BaseCaseCache& base_case, OperatingPoint& point);
    // Solves every one of `checked`, but for those whose readings the dc model's factors give exactly.
    std::vector<Analysed> analyse_all(const BaseCaseCache& base_case, const MonitoredSet& monitored,
                                      const OperatingPoint& point, std::vector<int>& unsolved,
                                      std::optional<OutageEffects>* effects);
    // Calls visit(outages, states) for a pack of the screen's candidates at a time, until that returns false.
    template <class Visit>
    void analyse_candidates(const BaseCaseCache& base_case, const OperatingPoint& point,
                            ContingencyScreen::Purpose purpose, Visit&& visit);

    Transfers<double>& transfers_;
    const ContingencyList& list_;
    ContingencyAnalysis analysis_;
    std::optional<ContingencyScreen> screen_, dc_screen_;
    Topology scratch_;
    OperatingPoint present_;
    std::vector<LimitId> seeded_;
    bool is_unchanged_case_ = false, is_first_look_ = false;
};

}  // namespace atcfast
