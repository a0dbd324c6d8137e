#include "opf/transfer_factors.hpp"

namespace atcfast {

void TransferFactors::begin(const Scenario& scenario, const Topology& intact, const Controls& controls) {
    scenario_ = &scenario;
    intact_ = &intact;
    controls_ = &controls;
    is_solved_ = false;
    last_outage_ = kIntact;
}

void TransferFactors::solve(const Topology& topology, std::vector<double>& angles) {
    angles.clear();
    if (!topology.has_slack() || !solver_.use(topology)) return;
    angles.resize(grid_.node_count());
    std::vector<double> lost;
    for (int m = 0; m < length(changes_); ++m) {
        if (changes_[m] == 0) continue;
        const int node = study_.participants[m].variable / 2;
        const double kept = kept_share(study_.participants[m], topology);
        angles[node] += kept * changes_[m];
        if (kept == 1) continue;
        lost.resize(grid_.islands);
        lost[grid_.nodes[node].island] += (1 - kept) * changes_[m];
    }
    for (int island = 0; island < length(lost); ++island)
        share_make_up(grid_, study_, topology, island,
                      [&](int u, double share) { angles[grid_.units[u].node] += share * lost[island]; });
    solver_.solve(angles);
}

const std::vector<double>& TransferFactors::angles() {
    if (std::exchange(is_solved_, true)) return intact_angles_;
    intact_angles_.clear();
    if (controls_->proportional_changes(changes_)) solve(*intact_, intact_angles_);
    return intact_angles_;
}

double TransferFactors::of(int branch, int outage) {
    if (angles().empty()) return kNaN;
    if (outage != kIntact && std::exchange(last_outage_, outage) != outage) {
        if (!after_outage_) after_outage_.emplace(grid_);
        after_outage_->apply(*scenario_, &study_.contingencies[outage]);
        solve(*after_outage_, outage_angles_);
    }
    if ((outage == kIntact ? *intact_ : *after_outage_).opened.contains(branch)) return 0;
    const std::vector<double>& at = outage == kIntact ? intact_angles_ : outage_angles_;
    return at.empty() ? kNaN
                      : grid_.dc[branch].susceptance * (at[grid_.links[branch].from] - at[grid_.links[branch].to]);
}

}  // namespace atcfast
