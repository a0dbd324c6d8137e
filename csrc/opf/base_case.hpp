// What one model keeps from the unchanged case for all scenarios. `linear` has two: its dc step and its own.
#pragma once

#include <algorithm>
#include <optional>

#include "opf/dc_outages.hpp"
#include "opf/reduced_opf.hpp"

namespace atcfast {

// An optimum of the unchanged case, from which scenarios start.
struct LimitPoint {
    double objective;
    WarmStart warm;
    std::optional<Linearisation> linearisation;  // ac
    Damping damping;                             // ac: as the search ended
};

struct BaseCaseCache {
    BaseCaseCache(const Grid& grid, const Study& study, Model cached_model)
        : model(cached_model),
          intact(grid, study, model, study.ratings),
          after_outage(grid, study, model, study.contingency_ratings),
          ignored_after(study.contingencies.size()),
          outage_is_dropped(study.contingencies.size()) {}

    const MonitoredSet& monitored(int outage) const { return outage == kIntact ? intact : after_outage; }
    bool ignores(LimitId id) const {
        return id.outage != kIntact && std::ranges::binary_search(ignored_after[id.outage], id.whole());
    }

    Model model;
    MonitoredSet intact, after_outage;
    std::vector<Reading> ignored;                     // broken at zero transfer
    std::vector<std::vector<LimitId>> ignored_after;  // the same per outage, sorted
    std::vector<char> outage_is_dropped;              // it has no power flow at zero transfer
    std::optional<std::vector<Reading>>
        unchanged_marginal_violations;  // set when the unchanged case needs no further check

    OutageScreen screen;                   // dc
    std::vector<LimitPoint> limit_points;  // the best first; none when the unchanged case has none to start from
    bool has_local_optima = false;         // ac: so every search from scratch must explore
    bool sink_is_spent = false;            // ac: so its limit points have been chosen for their losses
};

}  // namespace atcfast
