// The ac ATC where the transfer is the only choice: the first limit that is met on the way up from zero.
//
// No QP is needed. Each limit's excess is followed by the secant method, within a bracket of a transfer that is
// feasible and one that is not. Where there is no power flow the bracket is halved, down to voltage collapse.
// A loading is convex along the way, so one that is met at both ends is met between. A voltage or a reactive output
// can bulge past its bound and come back, so the way is then walked again in steps. A sample skips that where even
// twice the unchanged case's bulges would leave it clear. After outages, a few points on the way are screened.
#pragma once

#include "opf/transfers.hpp"

namespace atcfast {

// What the search has learnt that can start other scenarios.
struct RayFindings {
    std::vector<Bulge> bulges;
    std::vector<NearLimit> near_limits;
};

// From a checked zero-transfer state. Leaves the state at the limit point.
RayFindings follow_ray(Transfers<double>& transfers, const BaseCaseCache& base_case);

// For a lane at its limit point.
template <class T>
bool may_bulge_past_a_limit(Transfers<T>& transfers, const BaseCaseCache& base_case, const std::vector<Bulge>& bulges,
                            int index);

}  // namespace atcfast
