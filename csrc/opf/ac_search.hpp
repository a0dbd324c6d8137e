// The ac ATC of one scenario, from its solved zero-transfer state, with no further help.
//
// The search always holds a point that satisfies the AC equations and every limit. From there it solves the
// linear OPF on exact slopes, and restores feasibility by repeating power flow and OPF with the error moved into
// the constant terms. The new point is kept if it is better. A linear OPF alone would hop between vertices where
// the optimum is not one, so the curvature seen along past steps, and damping after a poor one, join its objective.
// Where the power flow has no solution, the edge of solvability is found by bisection, and its tangent becomes a limit.
#pragma once

#include "opf/transfers.hpp"

namespace atcfast {

// Sees each local optimum while the state is there, with the damping that its climb ended with.
using AtOptimum = std::function<void(const Damping&)>;

// Leaves the state at the limit point. The problem is not convex; `explore` looks past the first local optimum,
// as the search always does once the sink is spent, when only the losses can raise the transfer.
// Returns whether that led higher.
bool search_ac_atc(Transfers<double>& transfers, const Stage& stage, bool explore, const AtOptimum& at_optimum);

}  // namespace atcfast
