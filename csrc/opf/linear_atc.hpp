// The ATC of the dc, linear-lossless and linear models, from checked zero-transfer states.
#pragma once

#include "opf/transfers.hpp"

namespace atcfast {

// `dc_base_case` is the first of the linear model's two steps, and null for the others.
template <class T>
void solve_linear_atc(Transfers<T>& transfers, const BaseCaseCache& base_case, const BaseCaseCache* dc_base_case,
                      LaneMask active);

}  // namespace atcfast
