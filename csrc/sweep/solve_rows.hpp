// Many solves with one factor, a right-hand side per SIMD lane.
#pragma once

#include <cstdint>

#include "sparse/factor.hpp"
#include "sweep/parallel.hpp"

namespace atcfast {

// `in` and `out` hold `count` rows, whose column j is the factor's unknown positions[j].
void solve_rows(const Factor& factor, const std::vector<int>& positions, const double* in, double* out,
                std::int64_t count, int threads, Interrupt& interrupt);

}  // namespace atcfast
