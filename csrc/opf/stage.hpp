// What one model keeps from the unchanged case for all scenarios. `linear` has two: its dc step and its own.
#pragma once

#include <algorithm>
#include <optional>

#include "opf/dc_outages.hpp"
#include "opf/reduced_opf.hpp"

namespace atcfast {

struct Stage {
    Stage(const Grid& grid, const Study& study, Model stage_model)
        : model(stage_model),
          intact(grid, study, model, study.ratings),
          after_outage(grid, study, model, study.contingency_ratings),
          ignored_after(study.contingencies.size()),
          outage_is_dropped(study.contingencies.size()) {}

    const Watch& watch(int outage) const { return outage == kIntact ? intact : after_outage; }
    bool ignores(LimitId id) const {
        return id.outage != kIntact && std::ranges::binary_search(ignored_after[id.outage], id.whole());
    }

    Model model;
    Watch intact, after_outage;
    std::vector<Reading> ignored;                           // broken at zero transfer
    std::vector<std::vector<LimitId>> ignored_after;        // the same per outage, sorted
    std::vector<char> outage_is_dropped;                    // it has no power flow at zero transfer
    std::optional<std::vector<Reading>> unchanged_grazing;  // set when the unchanged case needs no further check

    OutageScreen screen;  // dc
    WarmStart warm;
    std::optional<Linearisation> at_limit;  // ac: at the unchanged case's limit point
    bool has_local_optima = false;          // ac: so every search from scratch must explore
    Damping damping;                        // ac: as the search for that point ended
};

}  // namespace atcfast
