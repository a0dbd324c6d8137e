// The ac ATC of scenarios near the unchanged case, with no factorisation at all.
//
// Each starts at the unchanged case's limit point, and repeats chord steps and a linear OPF on the Jacobian and
// slopes made there, until it satisfies its own AC equations and limits. Old slopes give a feasible point, but
// maybe not the best. So an adjoint iteration then finds the true slopes of the Lagrangian, and the objective is
// corrected by their error. The point stands only when that promises no gain worth having. Where the unchanged case has
// several local optima, a scenario is followed from each of the best, since it may rank them otherwise.
#pragma once

#include "opf/transfers.hpp"

namespace atcfast {

// Lanes that this way does not settle are added to transfers.unfinished.
template <class T>
void track_ac_atc(Transfers<T>& transfers, const BaseCaseCache& base_case, LaneMask active);

}  // namespace atcfast
