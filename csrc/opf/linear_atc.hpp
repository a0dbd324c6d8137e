// The ATC of the dc, linear-lossless and linear models, from solved zero-transfer states.
#pragma once

#include "opf/transfers.hpp"

namespace atcfast {

// `dc_stage` is the first of the linear model's two steps, and null for the others.
template <class T>
void solve_linear_atc(Transfers<T>& transfers, const Stage& stage, const Stage* dc_stage, LaneMask active, bool warm);

}  // namespace atcfast
