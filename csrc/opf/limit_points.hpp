// Keeps optima of the unchanged case as the starts of other scenarios.
#pragma once

#include "opf/transfers.hpp"

namespace atcfast {

// Offers the optimum at which the cached model's state and OPF now stand. The best few that differ are kept.
void keep_limit_point(std::vector<LimitPoint>& points, const BaseCaseCache& base_case, Transfers<double>& transfers,
                      const Damping& damping);

std::vector<NearLimit> binding_after_outages(const ReducedOpf& opf);

}  // namespace atcfast
