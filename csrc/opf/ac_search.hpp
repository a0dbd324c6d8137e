// The ac ATC of one scenario, from its solved zero-transfer state, with no further help.
#pragma once

#include "opf/transfers.hpp"

namespace atcfast {

// Sees each local optimum while the state is there, with the damping that its climb ended with.
using AtOptimum = std::function<void(const Damping&)>;

// Leaves the state at the limit point. The problem is not convex; `explore` looks past the first local optimum,
// as the search always does once the sink is spent, when only the losses can raise the transfer.
// Returns whether that led higher.
bool search_ac_atc(Transfers<double>& transfers, const BaseCaseCache& base_case, bool explore,
                   const AtOptimum& at_optimum);

}  // namespace atcfast
