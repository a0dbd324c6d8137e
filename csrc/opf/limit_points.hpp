// Keeps optima of the unchanged case as the starts of other scenarios.
#pragma once

#include "opf/transfers.hpp"

namespace atcfast {

// Offers the optimum at which the stage's state and OPF now stand. The best few that differ are kept.
void keep_limit_point(Stage& stage, Transfers<double>& transfers, const Damping& damping);

}  // namespace atcfast
