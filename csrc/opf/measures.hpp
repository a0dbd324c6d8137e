// The values and gradients of measures.
#pragma once

#include "network/state.hpp"
#include "opf/study.hpp"

namespace atcfast {

double value_of(const Study& study, const View& view, Measure measure);
// What turns the power at a branch end into its current, as the study rates it.
double current_per_power(const Study& study, const Grid& grid, Strided x, int end);
void add_slopes(const Study& study, const Slopes& slopes, Measure measure, double weight);

}  // namespace atcfast
