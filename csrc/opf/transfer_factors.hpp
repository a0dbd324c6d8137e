// Each branch's DC sensitivity to the proportional transfer, in the grid as it stands: with a scenario's outages and
// room, and with a contingency and its make-up. Each state takes one solve, on first use.
#pragma once

#include "network/dc_solver.hpp"
#include "opf/controls.hpp"
#include "opf/limits.hpp"

namespace atcfast {

class TransferFactors {
public:
    TransferFactors(const FlowModel& flow_model, const Study& study)
        : grid_(flow_model.grid()), study_(study), solver_(flow_model) {}

    // The three must stay as they are while this is used.
    void begin(const Scenario& scenario, const Topology& intact, const Controls& controls);
    // NaN where there is no direction, since a side has no room.
    double of(int branch, int outage);
    bool is_below_cutoff(int branch, int outage) {
        return study_.cutoff > 0 && magnitude(of(branch, outage)) < study_.cutoff;
    }
    // In the intact grid: the angles, or none where there is no direction.
    const std::vector<double>& angles();
    const std::vector<double>& participant_changes() const { return changes_; }

private:
    void solve(const Topology& topology, std::vector<double>& angles);

    const Grid& grid_;
    const Study& study_;
    const Scenario* scenario_ = nullptr;
    const Topology* intact_ = nullptr;
    const Controls* controls_ = nullptr;
    DcSolver solver_;
    std::optional<Topology> after_outage_;
    bool is_solved_ = false;
    int last_outage_ = kIntact;
    std::vector<double> changes_, intact_angles_, outage_angles_;
};

}  // namespace atcfast
