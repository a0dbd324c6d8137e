// The values and gradients of measures.
#pragma once

#include "network/state.hpp"
#include "opf/study.hpp"

namespace atcfast {

double value_of(const Study& study, const View& view, Measure measure);
void add_slopes(const Study& study, const Slopes& slopes, Measure measure, double weight);

}  // namespace atcfast
