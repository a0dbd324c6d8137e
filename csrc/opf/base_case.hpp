// What one model keeps from the unchanged case for all scenarios. `linear` has two: its dc step and its own.
#pragma once

#include <algorithm>
#include <optional>

#include "opf/outage_effects.hpp"
#include "opf/reduced_opf.hpp"
#include "opf/violations.hpp"

namespace atcfast {

// How far a voltage, or a plant's output, bulges off the straight line along a transfer, per t (T - t).
struct Bulge {
    LimitId id;
    double up, down;
};

// An optimum of the unchanged case, from which scenarios start.
struct LimitPoint {
    double objective;
    WarmStart warm;
    std::optional<Linearisation> linearisation;  // ac
    Damping damping;                             // ac: as the search ended
    std::vector<Bulge> bulges;                   // ac, one-dimensional

    bool is_behind_a_ridge() const { return objective == -kInfinity; }
};

// A limit that binds there, or nearly, and how fast the transfer moves it outward; NaN where that is not known.
struct NearLimit {
    LimitId id;
    double slope;
};

struct BaseCaseCache {
    BaseCaseCache(const Grid& grid, const Study& study, Model cached_model)
        : model(cached_model),
          whole_intact(grid, study, model, false),
          intact(whole_intact),
          after_outage(grid, study, model, true),
          is_unsolved(study.contingencies.size()) {}

    const MonitoredSet& monitored(int outage) const { return outage == kIntact ? intact : after_outage; }
    const OutageEffects* effects_near(double transfer, bool is_warm) const {
        if (is_warm && effects_at_limit && transfer > effects_at_limit->transfer / 2) return &*effects_at_limit;
        return effects ? &*effects : nullptr;
    }

    Model model;
    MonitoredSet whole_intact, intact, after_outage;  // the second is without what is ignored
    Violations existing;                              // at zero transfer, whether above the cut-off or not
    std::vector<char> is_unsolved;                    // per contingency, at zero transfer
    bool is_analysed = false;                         // the unchanged case has a power flow, so all this is known

    std::optional<OutageFactors> factors;  // where the contingencies are screened
    std::optional<OutageEffects> effects;  // not dc: at zero transfer

    // The rest is written by the warm-up, while single ATCs may be reading the above. Only samples read it.
    std::optional<OutageEffects> effects_at_limit;
    std::vector<NearLimit> near_limits;    // under contingencies
    std::vector<LimitPoint> limit_points;  // the best first; none when the unchanged case has none to start from
    bool has_local_optima = false;         // ac: so every search from scratch must explore
    bool sink_is_spent = false;            // ac: so its limit points have been chosen for their losses
};

}  // namespace atcfast
